import shutil

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from napari_probeloc import ProbelocError, Recording, Spikes
from napari_probeloc.ephys.events import read_events
from napari_probeloc.ephys.zeta import _find_max_deviation, compute_zeta_p


@given(st.integers(0, 999), st.integers(20, 3000))
def test_the_deviation_is_that_of_the_plain_recipe(seed, count):
    rng, events = np.random.default_rng(seed), np.arange(10.0)
    times = np.sort(rng.integers(0, 10, count) + rng.beta(*rng.uniform(0.5, 3, 2), count))
    pooled = np.sort(np.r_[0, times % 1, 1])
    departure = np.arange(1, len(pooled) + 1) / len(pooled) - pooled
    assert _find_max_deviation(times, events, 1.0) == pytest.approx(np.abs(departure - departure.mean()).max())


def test_the_real_example_lies_in_zetapy_s_range(data):
    saved = scipy.io.loadmat(data / "ephys/zeta/testZetaTestData.mat", squeeze_me=True)
    times, events = saved["vecSpikeTimes1"], saved["vecStimulusStartTimes"]
    found = [compute_zeta_p(times, events, np.diff(events).min(), np.random.default_rng(seed)) for seed in range(20)]
    assert 6e-6 < np.median(found) < 3e-4


@pytest.mark.slow
def test_unresponsive_units_are_called_significant_one_time_in_twenty():
    rng, events = np.random.default_rng(0), 10 + np.arange(100) * 1.0
    trains = (np.sort(rng.uniform(0, 120, int(120 * rate))) for rate in rng.uniform(0.5, 10, 1500))
    assert 0.03 <= np.mean([compute_zeta_p(train, events, 1.0, rng) < 0.05 for train in trains]) <= 0.07


def test_every_kind_of_file_gives_the_same_onsets(data, tmp_path):
    samples = np.array([45_004, 1_048_576, 1_500_150])
    onsets = samples / 30003.0003
    np.save(tmp_path / "a.npy", np.c_[onsets, onsets + 1])
    scipy.io.savemat(tmp_path / "lone.mat", {"t": onsets})
    scipy.io.savemat(tmp_path / "ep.mat", {"structEP": {"ActOnNI": onsets, "ActOnSecs": onsets + 5}})
    scipy.io.savemat(tmp_path / "two.mat", {"on": onsets, "off": onsets + 1})
    (tmp_path / "bare.csv").write_text("\n".join(map(str, onsets)).replace(".", ","), "utf-16")
    (tmp_path / "titled.csv").write_text("trial,Stim on\n" + "".join(f"{n},{t}\n" for n, t in enumerate(onsets)))
    shutil.copyfile(data / "ephys/spikeglx/sample3B_g0_t0.nidq.meta", tmp_path / "r.nidq.meta")
    rows = np.zeros((1_600_000, 2), "<i2")
    rows[::2, 1] = 1
    rows[np.add.outer(samples, np.arange(99)), 1] |= 4
    rows.tofile(tmp_path / "r.nidq.bin")
    names = {"two.mat": "on", "titled.csv": "stim_on", "r.nidq.bin": 2}
    for file in ("a.npy", "lone.mat", "ep.mat", "bare.csv", *names):
        np.testing.assert_allclose(read_events(tmp_path / file, names.get(file)), onsets)
    for file in names:
        with pytest.raises(ProbelocError, match=file):
            read_events(tmp_path / file, None)


def test_real_responses_and_times_in_the_wrong_unit(project, data):
    saved = scipy.io.loadmat(data / "ephys/zeta/testZetaTestData.mat", squeeze_me=True)
    times, events = saved["vecSpikeTimes1"], saved["vecStimulusStartTimes"]
    spikes = Spikes(np.r_[times, events + 0.03], np.repeat([0, 1], [len(times), len(events)]))
    own = project.insertion("p")
    own.add_recording(Recording(clusters={"cluster_id": [0, 1], "y_um": [500, 2000]}, spikes=spikes))
    for factor, unit in ((1000, "milliseconds"), (30000, "samples")):
        with pytest.raises(ProbelocError, match=f"look like {unit}"):
            own.set_events(events * factor)
    own.set_events(events)
    response = own.features()["Event response"]
    row, column = np.unravel_index(response.values.argmax(), response.values.shape)
    assert (own.clusters()["zeta"] > 3).all() and abs(response.y_um[row] - 2000) <= 20
    assert np.linspace(*response.x, response.values.shape[1] + 1)[column] == pytest.approx(0.03, abs=0.016)
