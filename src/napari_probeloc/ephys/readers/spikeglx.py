"""SpikeGLX's raw files, plain or compressed by mtscomp."""

import re
import threading
from pathlib import Path

import numpy as np

from ...probes.neuropixels import catalogue
from ...probes.spikeglx import probe_from_meta, read_meta, saved_channels
from ...support.errors import problem, reading
from ..recording import Choices, Recording, Voltage
from .files import COPY_AGAIN, by_name, files_under, flat_binary, only_one

_NAME = re.compile(r"(.*)\.(ap|lf)(\.[0-9a-f-]{36})?\.(meta|bin|cbin|ch)$", re.IGNORECASE)


def read_spikeglx(path: Path, choices: Choices, *, depth: int = 2, needs_voltage: bool = True) -> Recording | None:
    """Beside a sorting, a .meta file alone still tells the sites and the sample rate."""
    found = files_under(path, depth, lambda name: bool(_NAME.fullmatch(name)))
    if not found:
        return None
    stems = sorted({file.with_name(_NAME.sub(r"\1", file.name)) for file in found})
    stem = only_one(path, by_name(path, stems), choices.stream, "recordings") if path.is_dir() else stems[0]
    parts = {
        _NAME.sub(r"\2.\4", file.name).casefold(): file
        for file in files_under(stem.parent, 0, lambda name: bool(_NAME.fullmatch(name)))
        if _NAME.sub(r"\1", file.name) == stem.name
    }
    notes: list[str] = []
    voltages, probes, files = {}, {}, []
    for band in (band for band in ("ap", "lf") if any(part.startswith(band) for part in parts)):
        if f"{band}.meta" not in parts:
            raise problem(stem.parent, f"has no {stem.name}.{band}.meta.", COPY_AGAIN)
        files.append(parts[f"{band}.meta"])
        probes[band], meta = probe_from_meta(files[-1]), read_meta(files[-1])
        if data := parts.get(f"{band}.bin") or parts.get(f"{band}.cbin"):
            with reading(files[-1], "a SpikeGLX .meta file"):
                gains = _gains_uv(files[-1], meta, probes[band].model, band)
                voltages[band], remarks = open_samples(
                    data, parts.get(f"{band}.ch"), meta, np.arange(len(gains)), gains
                )
            files, notes = [*files, data], notes + remarks
        else:
            notes.append(f"{stem.name}.{band}.bin is missing, so its features are left out.")
    if needs_voltage and not voltages:
        raise problem(stem.parent, f"has no {stem.name}.{next(iter(probes))}.bin or .cbin.", COPY_AGAIN)
    probe = next(iter(probes.values()))
    if "lf" in voltages and not np.array_equal(probes["lf"].y_um, probe.y_um):
        del voltages["lf"]
        notes.append("The LF file saved other channels than the AP file, so it is left out.")
    has_own_lf = bool(int(read_meta(files[0])["acqApLfSy"].split(",")[1]))
    lf = voltages.get("lf") or (None if has_own_lf else voltages.get("ap"))
    return Recording(tuple(files), ap=voltages.get("ap"), lf=lf, probe=probe, notes=tuple(notes))


def stated_rate_hz(recording: Recording) -> float | None:
    meta = next((file for file in recording.files if _NAME.sub(r"\2.\4", file.name).casefold() == "ap.meta"), None)
    with reading(meta, "a SpikeGLX .meta file"):
        return float(read_meta(meta)["imSampRate"]) if meta else None


def open_samples(
    file: Path, index: Path | None, meta: dict[str, str], columns: np.ndarray, gains_uv: np.ndarray
) -> tuple[Voltage, list[str]]:
    width, rate_hz = int(meta["nSavedChans"]), float(meta.get("imSampRate") or meta["niSampRate"])
    if not (0 < rate_hz < 1e7 and columns.max() < width <= 2**16):
        raise ValueError("its sample rate or its count of channels is impossible")
    if file.suffix.casefold() != ".cbin":
        return flat_binary(file, width, columns, rate_hz, gains_uv, int(meta.get("fileSizeBytes") or 0))
    if index is None or not index.is_file():
        raise problem(file.parent, f"has no {file.with_suffix('.ch').name}, which {file.name} needs.", COPY_AGAIN)
    import mtscomp

    turn = threading.Lock()
    with reading(file, "compressed voltage", COPY_AGAIN):
        reader = mtscomp.Reader()
        reader.open(file, index)
        reader.close()
        whole = int(np.searchsorted(reader.chunk_offsets, file.stat().st_size, "right")) - 1
        samples = reader.chunk_bounds[whole]
        if reader.n_channels != width or not samples:
            raise ValueError("it is empty, or its channels are not those of its .meta file")

    def read(start: int, stop: int) -> np.ndarray:
        with turn, reading(file, "compressed voltage", COPY_AGAIN), file.open("rb") as reader.cdata:
            return reader[start:stop][:, columns]

    note = f"{file.name} is cut short. It is read up to its last whole second, at {samples / rate_hz:.1f} s."
    return Voltage(rate_hz, samples, gains_uv, read), ([note] if samples < reader.n_samples else [])


def _gains_uv(file: Path, meta: dict[str, str], model: str, band: str) -> np.ndarray:
    facts, saved, which = catalogue()["neuropixels_probes"].get(model, {}), saved_channels(file, meta), band == "lf"
    head, *entries = (re.split("[ ,]", entry) for entry in re.findall(r"\(([^)]*)\)", meta["imroTbl"]))
    if not int(meta["acqApLfSy"].split(",")[1]):  # one band, with a fixed gain
        gains = np.full(len(saved), float(meta.get("imChan0apGain") or facts["ap_gain_list"]))
    elif len(head) > 4:  # one gain for all channels
        gains = np.full(len(saved), float(head[3 + which]))
    else:
        gains = np.array([float(entry[3 + which]) for entry in entries])[saved]
    steps = float(meta.get("imMaxInt") or 2 ** (int(facts.get("adc_bit_depth", 10)) - 1))
    return 1e6 * float(meta["imAiRangeMax"]) / steps / gains
