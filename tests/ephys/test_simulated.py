"""Raw voltage, its readers and responses to events, with simulated headers as well as simulated samples."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers.recording_maker import DEAD, NOISY, voltages

from napari_probeloc import Probe, ProbelocError, Recording, Spikes, Voltage, read_probe
from napari_probeloc.ephys.ap_band import RawDataSettings
from napari_probeloc.ephys.events import read_events
from napari_probeloc.ephys.features import build_features
from napari_probeloc.ephys.measurements import Measurements, measure_recording
from napari_probeloc.ephys.reading import read_recording
from napari_probeloc.ephys.recording import ReaderOptions
from napari_probeloc.ephys.responses import measure_responses
from napari_probeloc.ephys.reversal import find_reversal_y_um
from napari_probeloc.ephys.sites import map_to_sites
from napari_probeloc.ephys.surface import find_surface_y_um
from napari_probeloc.support.progress import silent

COLUMN = Probe("column", np.arange(80), np.zeros(80, int), np.zeros(80), np.arange(80) * 40.0, 100.0, (0.0,))
EVENTS_S = np.arange(0.3, 1.7, 0.07)


def wrap_voltage(values_uv, rate_hz):
    return Voltage(rate_hz, len(values_uv), np.ones(values_uv.shape[1]), lambda start, stop: values_uv[start:stop])


@pytest.fixture(scope="module")
def recording():
    made = voltages(COLUMN.y_um, 2, events_s=EVENTS_S)
    return map_to_sites(COLUMN, Recording(ap=wrap_voltage(made.ap_uv, 30000), lf=wrap_voltage(made.lf_uv, 2500)))[1]


@pytest.fixture(scope="module")
def measured(recording):
    return measure_recording(recording, COLUMN, RawDataSettings(), silent)


@pytest.fixture
def channels(measured):
    return pd.DataFrame(measured.channels).assign(recording="r")


def test_planted_spikes_noise_and_bad_channels_are_measured(channels):
    assert channels.query("state != 'good'")["state"].to_dict() == {DEAD: "dead", NOISY: "noisy"}
    np.testing.assert_allclose(channels["multiunit_rate_hz"][[8, 16, 9]], [10, 10, 0], atol=1)
    assert channels["rms_ap_uv"][9] == pytest.approx(14 * np.sqrt(4300 / 15000), rel=0.1)
    assert channels["lfp_80_200_db"][9] == pytest.approx(10 * np.log10(30**2 / 1250), abs=1)


def test_the_surface_and_the_theta_reversal_are_found_only_where_they_are(channels):
    assert find_surface_y_um(channels) == 2820 and find_surface_y_um(channels.query("y_um < 2700")) is None
    assert find_reversal_y_um(channels.query("y_um < 2800")) == 1480
    assert find_reversal_y_um(channels.query("1520 < y_um < 2800")) is None


def test_measurements_keep_their_saved_names_and_become_features(measured, channels):
    arrays = measured.as_arrays()
    assert {"channels.rms_ap_uv", "picture.0.LFP spectrum", "edges.0.LFP spectrum", "notes."} <= set(arrays)
    again = Measurements.from_arrays(arrays)
    features = build_features(channels, channels[["shank"]][:0], [again.images], 0)
    assert again.notes == measured.notes and len(features["AP RMS"].y_um) == len(COLUMN) - 2
    assert features["LFP spectrum"].values[0].argmax() + 1 == 8 and features["LFP correlation"].values[0, 50] < -0.8


def test_the_channel_that_responds_is_found_without_a_sorting(recording):
    found = measure_responses("events", EVENTS_S, None, recording, COLUMN, RawDataSettings(), silent).channels
    assert found["zeta"].argmax() == found["evoked_hz"].argmax() == 40 and found["zeta_p"][40] < 0.01


def test_a_unit_responds_at_its_latency_and_events_in_milliseconds_are_refused():
    events_s, background = np.arange(10.0, 90), np.random.default_rng(0).uniform(0, 100, 500)
    spikes = Spikes(np.r_[background, events_s + 0.035], np.repeat([0, 1], [500, 80]))
    clusters = {"cluster_id": np.arange(2), "channel": np.array([5, 50])}
    arguments = None, map_to_sites(COLUMN, Recording(clusters=clusters, spikes=spikes))[1], COLUMN, RawDataSettings()
    found = measure_responses("events", events_s, *arguments, silent)
    image = found.images["Event response", 0]
    row, column = np.unravel_index(image.values.argmax(), image.values.shape)
    assert found.clusters["zeta_p"][1] < 0.001 < found.clusters["zeta_p"][0] and row == 50
    assert np.linspace(*image.x, image.values.shape[1] + 1)[column] == pytest.approx(0.03)
    with pytest.raises(ProbelocError, match="look like milliseconds"):
        measure_responses("events", events_s * 1000, *arguments, silent)


def test_spikeglx_gains_come_from_the_imro_table_and_a_cut_file_is_noted(tmp_path):
    imro = "(0,384)" + "".join(f"({channel} 0 0 {250 if channel else 500} 250 1)" for channel in range(384))
    meta = {"typeThis": "imec", "imDatPrb_type": 0, "imDatPrb_pn": "NP1000", "imSampRate": 30000, "imAiRangeMax": 0.6}
    meta |= {"nSavedChans": 385, "acqApLfSy": "384,384,1", "snsApLfSy": "384,0,1", "snsSaveChanSubset": "0:383,768"}
    (tmp_path / "r.ap.meta").write_text("".join(f"{key}={own}\n" for key, own in (meta | {"~imroTbl": imro}).items()))
    rows = np.random.default_rng(0).integers(-99, 99, (20, 385)).astype("<i2")
    (tmp_path / "r.ap.bin").write_bytes(rows.tobytes()[:-2])
    found = read_recording(tmp_path, ReaderOptions())
    assert (found.ap.read(3, 19) == rows[3:19, :384]).all() and found.ap.samples == 19 and "cut short" in found.notes[0]
    np.testing.assert_allclose(found.ap.gains_uv[:2], [2.34375, 4.6875])
    assert found.lf is None and (found.probe.y_um == read_probe("NP1000").y_um).all()


def test_open_ephys_leaves_out_auxiliary_channels_and_serves_both_bands(tmp_path):
    listed = [{"channel_name": name, "bit_volts": 0.195} for name in ("CH1", "ADC1", "CH2")]
    stream = {"folder_name": "s/", "stream_name": "s", "sample_rate": 30000, "source_processor_name": "Board"}
    (tmp_path / "structure.oebin").write_text(json.dumps({"continuous": [stream | {"channels": listed}]}))
    with pytest.raises(ProbelocError, match=r"has no continuous/s/continuous\.dat"):
        read_recording(tmp_path, ReaderOptions())
    (tmp_path / "continuous/s").mkdir(parents=True)
    np.arange(12, dtype="<i2").tofile(tmp_path / "continuous/s/continuous.dat")
    found = read_recording(tmp_path, ReaderOptions())
    assert found.ap.read(1, 3).tolist() == [[3, 5], [6, 8]] and found.lf is found.ap
    assert found.ap.gains_uv.tolist() == [0.195] * 2


def test_event_files_give_the_same_onsets(tmp_path):
    onsets = np.array([0.5, 1.25, 2.0])
    np.save(tmp_path / "a.npy", np.c_[onsets, onsets + 1])
    scipy.io.savemat(tmp_path / "a.mat", {"on": onsets, "off": onsets + 1})
    (tmp_path / "a.csv").write_text("0,5\n1,25\n2,0\n")
    (tmp_path / "a.nidq.meta").write_text("typeThis=nidq\nnSavedChans=2\nniSampRate=100\nsnsMnMaXaDw=0,0,1,1\n")
    rows = np.zeros((300, 2), "<i2")
    rows[np.add.outer([50, 125, 200], np.arange(9)), 1] = 4
    rows.tofile(tmp_path / "a.nidq.bin")
    for file, name in {"a.npy": None, "a.mat": "on", "a.csv": None, "a.nidq.bin": 2}.items():
        np.testing.assert_allclose(read_events(tmp_path / file, name), onsets)
