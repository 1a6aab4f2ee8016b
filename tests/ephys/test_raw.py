import json
import shutil

import numpy as np
import pytest
from helpers.recording_maker import (
    DEAD,
    NOISY,
    REVERSAL_UM,
    SURFACE_UM,
    voltages,
    write_kilosort,
    write_np1,
    write_spikeglx,
)
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal

from napari_probeloc import ProbelocError, read_probe
from napari_probeloc.ephys import ap_band
from napari_probeloc.ephys.reading import read_recording
from napari_probeloc.ephys.recording import ReaderOptions
from napari_probeloc.ephys.surface import find_surface_y_um

EVENTS = np.arange(0.5, 2.6, 0.11)


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run_g0")
    return folder, write_np1(folder / "run_g0_imec0", data, 3, events_s=EVENTS)


def check_planted(own, surface_um=SURFACE_UM):
    found = own.channels()
    assert found.index[found["state"] == "dead"].tolist() == [DEAD]
    assert found.index[found["state"] == "noisy"].tolist() == [NOISY]
    np.testing.assert_allclose(
        found["multiunit_rate_hz"][[8, 16, 24, 9, found["y_um"].idxmax()]], [10, 10, 10, 0, 0], atol=1
    )
    assert found["multiunit_amplitude_uv"][8] == pytest.approx(135, abs=12)
    assert found["rms_ap_uv"][9] == pytest.approx(14 * np.sqrt(4300 / 15000), rel=0.1)
    assert own.surface_y_um(found["shank"][found["y_um"].idxmax()]) == pytest.approx(surface_um, abs=20)
    turned = found["lfp_phase_deg"][(found["state"] == "good") & (found["y_um"] < surface_um)] > 90
    assert (turned == (found["y_um"][turned.index] > REVERSAL_UM)).all()


def test_planted_spikes_gains_bad_channels_and_surface_are_found(project, run):
    own = project.insertion("p")
    own.add_recording(run[0])
    check_planted(own)
    assert own.channels()["lfp_80_200_db"][9] == pytest.approx(10 * np.log10(30**2 / 1250), abs=1)
    features = own.features()
    assert features["LFP spectrum"].values[0].argmax() + 1 == 8 and features["LFP correlation"].values[0, 100] < -0.8
    own.set_events(EVENTS)
    assert own.channels()["zeta"].idxmax() == 40 and own.channels()["zeta_p"][40] < 0.001


def test_the_fast_filter_equals_scipy_s(run):
    voltage = read_recording(run[0], ReaderOptions()).ap
    found = ap_band.measure_chunk(voltage, 30000, 40000, ap_band.RawDataSettings())
    sections = signal.butter(3, (300, 5000), "bandpass", fs=voltage.rate_hz, output="sos")
    band = signal.sosfiltfilt(sections, voltage.read(28000, 42000) * voltage.gains_uv, axis=0)[2000:-2000]
    band -= np.median(band, axis=1, keepdims=True)
    np.testing.assert_allclose(found.mean_square, (band**2).mean(axis=0), rtol=2e-3)
    planted = run[1].spikes[8] + 30
    np.testing.assert_allclose(
        found.times_s[found.channels == 8] * voltage.rate_hz, planted[(planted > 30000) & (planted < 40000)], atol=3
    )


@given(arrays(np.float32, st.integers(9, 400), elements=st.integers(-4000, 4000).map(lambda n: n / 8)))
def test_the_counted_median_is_the_median(row):
    assert ap_band._find_median(row) == pytest.approx(np.median(row), abs=0.01)


@pytest.mark.parametrize(
    ("name", "step_uv"), [("p2_g0_t0", 0.5e6 / 8192 / 80), ("NP2_2013_all_channels", 0.62e6 / 2048 / 100)]
)
def test_a_two_point_zero_probe_gives_its_lfp_from_the_one_file(project, data, tmp_path, name, step_uv):
    probe = read_probe(meta := data / f"ephys/spikeglx/{name}.imec0.ap.meta")
    made = voltages(probe.y_um, 2, surface_um=2790)
    slow = signal.resample_poly(signal.sosfiltfilt(signal.butter(6, 100, fs=2500, output="sos"), made.lf_uv, 0), 12, 1)
    write_spikeglx(tmp_path / "raw", meta, made.ap_uv + slow, step_uv)
    project.set_probe("q", probe.model, ephys=tmp_path / "raw")
    check_planted(own := project.insertion("q"), 2790)
    sites = own.channels()
    assert (
        find_surface_y_um(
            sites[(sites["shank"] == sites["shank"][sites["y_um"].idxmax()]) & ~sites["y_um"].between(2500, 2805)]
        )
        is None
    )


def test_samples_and_gains_are_spikeinterface_s_under_every_real_header(data, tmp_path):
    from spikeinterface.extractors import get_neo_streams, read_spikeglx

    compared = 0
    for number, meta in enumerate(sorted((data / "ephys/spikeglx").glob("*.meta"))):
        if "nidq" not in meta.name:
            band, folder = "lf" if ".lf." in meta.name else "ap", tmp_path / str(number)
            values = np.random.default_rng(0).integers(-500, 500, (50, len(read_probe(meta))))
            write_spikeglx(folder, meta, values, 1, band)
            ours = getattr(read_recording(folder, ReaderOptions()), band)
            assert (ours.read(5, 50) == values[5:]).all()
            try:
                theirs = read_spikeglx(folder, stream_id=min(get_neo_streams("spikeglx", folder)[1], key=len))
                traces = theirs.get_traces(return_in_uV=True)
            except Exception:  # it does not read every header
                continue
            np.testing.assert_allclose(ours.read(0, 50) * ours.gains_uv, traces, rtol=1e-5)
            compared += ours.rate_hz == theirs.get_sampling_frequency()
    assert compared >= 15


def test_compressed_cut_and_half_copied_files(project, run, tmp_path):
    import mtscomp

    folder, own = shutil.copytree(run[0] / "run_g0_imec0", tmp_path / "raw"), project.insertion("p")
    plain, whole = folder / "run_g0_t0.imec0.lf.bin", read_recording(folder, ReaderOptions()).lf.read(2400, 5100)
    mtscomp.compress(
        plain,
        plain.with_suffix(".cbin"),
        plain.with_suffix(".ch"),
        sample_rate=2500,
        n_channels=385,
        dtype=np.int16,
        quiet=True,
    )
    plain.unlink()
    assert (read_recording(folder, ReaderOptions()).lf.read(2400, 5100) == whole).all()
    with (folder / "run_g0_t0.imec0.ap.bin").open("r+b") as file:
        file.truncate(770 * 45_000 + 11)
    own.add_recording(folder, whole_recording=True)
    assert any("cut short" in warning and "1.5 s" in warning for warning in project.results().warnings)
    for ending in ("lf.ch", "ap.meta"):
        (folder / f"run_g0_t0.imec0.{ending}").unlink()
        with pytest.raises(ProbelocError, match=f"has no run_g0_t0.imec0.{ending}"):
            own.add_recording(folder)
    with pytest.raises(ProbelocError, match=r"recorded with a PRB.*NP2013"):
        project.set_probe("q", "NP2013", ephys=run[0])


def test_a_second_bank_finds_the_surface_and_a_sorting_joins_its_raw_data(project, data, tmp_path):
    meta, own = data / "ephys/spikeglx/sample3B_g0_t0.imec1.ap.meta", project.insertion("p")
    for bank in (0, 1):
        entries = "".join(f"({channel} {bank} 0 500 250 1)" for channel in range(384))
        lines = [f"~imroTbl=(0,384){entries}" if "imroTbl" in line else line for line in meta.read_text().split("\n")]
        (tmp_path / "edited.meta").write_text("\n".join(lines))
        made = voltages(read_probe(tmp_path / "edited.meta").y_um, 1, surface_um=4410)
        write_spikeglx(tmp_path / f"bank{bank}", tmp_path / "edited.meta", made.ap_uv, 2.34375)
    write_kilosort(tmp_path / "bank0" / "kilosort4", read_probe(meta), [500], origin_um=20, params=False)
    own.add_recording(tmp_path / "bank0")
    assert own.surface_y_um() is None and own.clusters()["firing_rate_hz"][0] == pytest.approx(30, abs=0.1)
    own.add_recording(tmp_path / "bank1")
    assert own.surface_y_um() == pytest.approx(4410, abs=20)
    sites, features = project.results().sites, own.features()
    assert sites.groupby("recording")["y_um"].max().tolist() == [3820, 7660]
    assert features["AP RMS"].y_um.max() == features["Multi-unit raster"].y_um.max() == 7660


@pytest.mark.parametrize("name", ["NP1-binary", "NP2-4shank-binary"])
def test_open_ephys_samples_are_spikeinterface_s(project, data, tmp_path, name):
    from spikeinterface.extractors import read_openephys

    folder = shutil.copytree(
        data / f"ephys/openephys/OE_Neuropix-PXI-{name}", tmp_path / "oe", copy_function=shutil.copyfile
    )
    file = next(folder.rglob("structure.oebin"))
    for own in [folder, *folder.rglob("*")]:
        own.chmod(0o755)
    with pytest.raises(ProbelocError, match=r"continuous\.dat"):
        read_recording(folder, ReaderOptions())
    for stream in json.loads(file.read_text())["continuous"]:
        (own := file.parent / "continuous" / stream["folder_name"]).mkdir(parents=True)
        np.random.default_rng(0).integers(-99, 99, (3000, stream["num_channels"])).astype("<i2").tofile(
            own / "continuous.dat"
        )
        np.save(own / "sample_numbers.npy", np.arange(3000))
        np.save(own / "timestamps.npy", np.arange(3000) / stream["sample_rate"])
    if not (settings := file.parents[2] / "settings_4.xml").exists():
        shutil.copy(settings.with_name("settings.xml"), settings)
    ours = read_recording(folder, ReaderOptions())
    theirs = read_openephys(file.parents[2], stream_id=str(int("NP2" in name))).get_traces(return_in_uV=True)
    np.testing.assert_allclose(ours.ap.read(0, 3000) * ours.ap.gains_uv, theirs, rtol=1e-5)
    project.set_probe("q", ours.probe.model, ephys=folder)
    assert project.insertion("q").channels()["y_um"].tolist() == ours.probe.y_um.tolist()
