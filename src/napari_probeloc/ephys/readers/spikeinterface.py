"""This module reads SpikeInterface's objects and saved folders, and through them its other systems and sorters.

SpikeInterface is optional and ships no types, so its objects are typed as `Any`.
"""

import re
import threading
from pathlib import Path
from typing import Any

import numpy as np

from ...support import ProbelocError, problem, reading
from .. import waveforms
from ..recording import MIN_AP_RATE_HZ, Columns, ReaderOptions, Recording, Spikes, Voltage
from .files import find_files

_MARKER_FILES = ("spikeinterface_info.json", "si_folder.json", "binary.json", "numpysorting_info.json")
_LOAD_BY_HAND = "If you trust it, load it with SpikeInterface in Python, and give the object."


def read_spikeinterface(folder: Path, _: ReaderOptions) -> Recording | None:
    if not folder.is_dir() or not find_files(folder, 0, lambda name: name in _MARKER_FILES):
        return None
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    _check_no_code(folder, files)
    try:
        import spikeinterface.core as core
    except ImportError:
        fix = 'Install it: pip install "napari-probeloc[spikeinterface]"'
        raise problem(folder, "was saved by SpikeInterface, which is not installed.", fix) from None
    with reading(folder, "a SpikeInterface folder"):
        is_analyzer = (folder / "sorting").is_dir()
        loaded = core.load_sorting_analyzer(folder, load_extensions=False) if is_analyzer else core.load(folder)
        return convert_object(loaded, tuple(files))


def _check_no_code(folder: Path, files: list[Path]) -> None:
    """Refuse a folder that could run code: SpikeInterface loads pickles, and calls classes named in JSON."""
    for file in files:
        is_read = "extensions" not in file.relative_to(folder).parts
        if is_read and file.suffix.casefold() in (".pkl", ".pickle"):
            raise problem(file, "is a pickle, which could run code, so its folder is not opened.", _LOAD_BY_HAND)
        if file.suffix.casefold() == ".json":
            for name in re.findall(r'"class"\s*:\s*"([^"]*)"', file.read_text(encoding="utf-8", errors="replace")):
                if not name.startswith("spikeinterface."):
                    raise problem(file, f"names the class {name}, so its folder is not opened.", _LOAD_BY_HAND)


def convert_object(given: Any, files: tuple[Path, ...] = ()) -> Recording:
    """Convert a SortingAnalyzer, a recording, or a sorting that has its recording registered."""
    kind = {base.__name__ for base in type(given).__mro__}
    if not kind & {"SortingAnalyzer", "BaseRecording", "BaseSorting"}:
        raise ProbelocError(f"A {type(given).__name__} is no recording.\nGive a folder, or a SpikeInterface object.")
    where = files[0].parent if files else f"The {type(given).__name__}"
    if given.get_num_segments() > 1:
        raise problem(where, "has several segments.", "Choose one, or concatenate them, in SpikeInterface.")
    if "BaseRecording" in kind:
        return _read_raw(where, given, files)
    if "BaseSorting" in kind:
        if not given.has_recording():
            fix = "Give a SortingAnalyzer, which also knows the channels."
            raise problem(where, "is a sorting alone, which does not say where its units lie.", fix)
        import spikeinterface.core as core

        given = core.create_sorting_analyzer(given, given._recording, sparse=False)
    raw = _read_raw(where, given.recording, files) if given.has_recording() else Recording(files, _read_channels(given))
    clusters, spikes = _read_sorting(where, given, raw.channels)
    return Recording(files, raw.channels, clusters, spikes, raw.ap, raw.lf)


def _read_channels(given: Any) -> Columns:
    channels = {"channel": np.arange(given.get_num_channels())}
    if not hasattr(given, "has_channel_location") or given.has_channel_location():
        channels["x_um"], channels["y_um"] = np.asarray(given.get_channel_locations(), float).T[:2]
    return channels


def _read_raw(where: object, recording: Any, files: tuple[Path, ...]) -> Recording:
    if not recording.has_scaleable_traces() and recording.get_dtype().kind != "f":
        raise problem(where, "has no gains to microvolts.", "Set them with set_channel_gains in SpikeInterface.")
    lock, has_gains = threading.Lock(), recording.has_scaleable_traces()

    def read(start: int, stop: int) -> np.ndarray:
        with lock, reading(where, "voltage"):
            return np.array(recording.get_traces(start_frame=start, end_frame=stop))

    gains = recording.get_channel_gains() if has_gains else np.ones(recording.get_num_channels())
    voltage = Voltage(recording.get_sampling_frequency(), recording.get_num_samples(), np.asarray(gains, float), read)
    is_fast = voltage.rate_hz >= MIN_AP_RATE_HZ
    lf = None if is_fast and recording.is_filtered() else voltage
    notes = () if has_gains else ("It has no gains, so its values are taken as microvolts.",)
    return Recording(files, _read_channels(recording), ap=voltage if is_fast else None, lf=lf, notes=notes)


def _read_sorting(where: object, analyzer: Any, channels: Columns) -> tuple[Columns, Spikes]:
    sorting, rate_hz = analyzer.sorting, analyzer.sampling_frequency
    names, train = np.asarray(sorting.unit_ids).astype(str), sorting.to_spike_vector()
    are_numbers = all(name.isdecimal() for name in names)
    ids = names.astype(int) if are_numbers else np.arange(len(names))
    clusters = {"cluster_id": ids} | ({} if are_numbers else {"unit": names})
    if analyzer.has_extension("templates"):
        templates = analyzer.get_extension("templates").get_data()
    elif analyzer.has_recording():
        from spikeinterface.core import estimate_templates, random_spikes_selection

        some = train[random_spikes_selection(sorting, [analyzer.get_num_samples()], max_spikes_per_unit=50, seed=0)]
        around = round(rate_hz / 1000), round(rate_hz / 500)
        templates = estimate_templates(analyzer.recording, some, sorting.unit_ids, *around, progress_bar=False)
    else:
        raise problem(where, "has neither templates nor its recording.", "Compute its templates in SpikeInterface.")
    clusters |= waveforms.measure_waveforms(templates, channels, rate_hz)
    clusters["amplitude_uv" if analyzer.return_in_uV else "amplitude"] = np.ptp(templates, axis=1).max(axis=1)
    others = {name: np.asarray(sorting.get_property(name)) for name in sorting.get_property_keys()}
    if analyzer.has_extension("quality_metrics"):
        table = analyzer.get_extension("quality_metrics").get_data()
        others |= {name: table[name].to_numpy(float, na_value=np.nan) for name in table}
    clusters = {name: c for name, c in others.items() if c.ndim == 1 and c.dtype.kind in "uifbU"} | clusters
    sizes = analyzer.get_extension("spike_amplitudes") if analyzer.has_extension("spike_amplitudes") else None
    amplitudes = None if sizes is None else np.abs(sizes.get_data())
    return clusters, Spikes(train["sample_index"] / rate_hz, clusters["cluster_id"][train["unit_index"]], amplitudes)
