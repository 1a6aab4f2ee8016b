from importlib.metadata import EntryPoint

import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers.common import ROOT, probe_table, write_study
from helpers.recording_maker import write_kilosort

from napari_probeloc import ProbelocError, Recording, Spikes, open_project, read_probe, run_study
from napari_probeloc.ephys import reading

NP1, CENTRES = read_probe("NP1000"), [400.0, 1000.0, 1040.0, 2500.0]


@pytest.fixture
def own(project):
    return project.insertion("p")


def test_the_real_folder_reads_and_asks_for_its_rate_only_where_needed(project, own, data):
    folder = data / "ephys/spikes/kilosort_bombcell"
    name = own.add_recording(folder)
    results = project.results()
    assert len(results.sites) == 384 and len(results.clusters) == 15 and "sample_rate_hz" in results.warnings[-1]
    assert results.clusters["y_um"].between(0, 300).all() and own.clusters()["spike_count"].sum() == 94565
    assert {"Spike count", "Untimed spike raster", "Cluster waveform width"} <= set(own.features())
    with pytest.raises(ProbelocError, match="sample_rate_hz"):
        own.set_events([10, 20, 30])
    own.remove_recording(name)
    own.add_recording(folder, sample_rate_hz=30000)
    assert own.clusters()["firing_rate_hz"].sum() == pytest.approx(94565 / 4475.5, rel=0.001)
    assert own.clusters()["trough_to_peak_ms"].abs().between(0.1, 1.5).all() and "Spike correlation" in own.features()


@pytest.mark.parametrize("origin_um", [0, 20, 209, -1910])
@pytest.mark.parametrize("told_by", ["spike_positions", "pc_features"])
def test_merged_and_split_clusters_get_their_depths_from_any_origin(own, tmp_path, origin_um, told_by):
    template = write_kilosort(tmp_path, NP1, CENTRES, origin_um=origin_um)
    is_upper = np.arange(len(template)) % 2 == 1
    np.save(tmp_path / "spike_clusters.npy", np.array([0, 7, 7, 8])[template] + ((template == 3) & is_upper))
    y_um = np.array(CENTRES)[template] + (template == 3) * np.where(is_upper, 40, -40)
    if told_by == "spike_positions":
        np.save(tmp_path / "spike_positions.npy", np.c_[0 * y_um, y_um + origin_um])
    else:
        near = np.argsort(np.abs(NP1.y_um - np.array(CENTRES)[:, None]), axis=1)[:, :32]
        first = np.exp(-0.5 * ((NP1.y_um[near][template] - y_um[:, None]) / 25) ** 2)
        np.save(tmp_path / "pc_feature_ind.npy", near)
        np.save(tmp_path / "pc_features.npy", np.stack([first] * 3, axis=1).astype(np.float32))
    (tmp_path / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n1\tmua\n7\tmua\n8\tmua\n")
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n7\tgood\n9\tnoise\n")
    (tmp_path / "cluster_tag.tsv").write_text("cluster_id\topto\n8\t0.5\n")
    own.add_recording(tmp_path)
    found = own.clusters().set_index("cluster_id")
    np.testing.assert_allclose(found.loc[[0, 7, 8, 9], "y_um"], [400, 1020, 2460, 2540], atol=4)
    assert found["label"].tolist() == ["good", "good", "mua", "noise"] and found.loc[8, "opto"] == 0.5
    assert np.abs(NP1.y_um[found["channel"]] - found["y_um"]).max() <= 30
    assert len(own.features()["Cluster rate"].y_um) == 3 and "Cluster: opto" in own.features()


@pytest.mark.parametrize("meta", ["allan-longcol_g0_t0", "NP2_4_shanks_save_different_electrodes", "NP2_4_shanks"])
def test_the_wiring_tells_which_sites_a_sorter_used(project, data, tmp_path, meta):
    probe = read_probe(data / f"ephys/spikeglx/{meta}.imec0.ap.meta")
    write_kilosort(tmp_path / "ks", probe, [probe.y_um[0] + 30], origin_um=20)
    project.set_probe("q", probe.model, ephys=tmp_path / "ks")
    found = project.insertion("q").channels()
    assert found["y_um"].tolist() == probe.y_um.tolist() and found["shank"].tolist() == probe.shank.tolist()


def test_contamination_is_the_share_of_false_spikes(own):
    rng = np.random.default_rng(0)
    clean = np.cumsum(0.003 + rng.exponential(0.047, 80_000))
    times = np.r_[clean, clean, rng.uniform(0, clean[-1], 20_000)]
    spikes = Spikes(times, np.repeat([4, 9], [80_000, 100_000]))
    own.add_recording(Recording(clusters={"cluster_id": [4, 9], "channel": [3, 200]}, spikes=spikes))
    np.testing.assert_allclose(own.clusters()["contamination"], [0, 0.2], atol=0.03)
    assert own.features()["Spike correlation"].values.max() > 0.8


def test_bad_folders_are_named_and_nothing_in_them_runs(project, own, tmp_path):
    write_kilosort(folder := tmp_path / "ks", read_probe("NP2000"), CENTRES)
    with pytest.raises(ProbelocError, match="where NP1000 has no site"):
        own.add_recording(folder)
    np.save(folder / "amplitudes.npy", np.array([print], object))
    with pytest.raises(ProbelocError, match=r"amplitudes\.npy: cannot be read"):
        own.add_recording(folder)
    np.save(folder / "amplitudes.npy", np.ones(5))
    with pytest.raises(ProbelocError, match=r"amplitudes\.npy has 5"):
        own.add_recording(folder)
    (folder / "templates.npy").unlink()
    with pytest.raises(ProbelocError, match=r"Kilosort folder with no templates\.npy"):
        own.add_recording(folder)
    with pytest.raises(ProbelocError, match="no recording of a known format"):
        own.add_recording(project.path)
    assert own.recording_names == ()


def test_ibl_s_files_lose_their_20_um(own, tmp_path):
    power = np.outer(np.ones(200), np.where(NP1.y_um < 2000, 1e-10, 1e-12))
    arrays = {
        "spikes.times": np.arange(600) / 10,
        "spikes.clusters": np.arange(600) % 2,
        "spikes.amps": np.full(600, 1e-4),
        "spikes.depths": np.tile([120.0, 2020.0], 300),
        "clusters.channels": np.array([10, 200]),
        "clusters.depths": np.array([120.0, 2020.0]),
        "channels.localCoordinates": np.c_[70 - NP1.x_um, NP1.y_um + 20],
        "_iblqc_ephysTimeRmsAP.rms": np.full((5, 385), 1.2e-5),
        "_iblqc_ephysTimeRmsAP.timestamps": np.arange(5.0),
        "_iblqc_ephysSpectralDensityLF.power": power,
        "_iblqc_ephysSpectralDensityLF.freqs": np.arange(200) * 2.0,
    }
    for name, array in arrays.items():
        np.save(tmp_path / f"{name}.npy", array)
    pd.DataFrame({"cluster_id": [0, 1], "label": [1, 1 / 3]}).to_parquet(tmp_path / "clusters.metrics.pqt")
    own.add_recording(tmp_path)
    found, features = own.clusters(), own.features()
    assert found["y_um"].tolist() == [100, 2000] and found["good"].tolist() == [True, False]
    np.testing.assert_allclose([found["amplitude_uv"][0], features["AP RMS"].values[0]], [100, 12])
    np.testing.assert_allclose(features["LFP power, 4 to 10 Hz"].values[[0, -1]], [20, 0], atol=0.01)
    (tmp_path / "clusters.metrics.csv").write_text("Units\nCLUSTER_ID;LABEL\n0;0,33\n1;1,0\n", encoding="utf-16")
    own.remove_recording(own.recording_names[0])
    own.add_recording(tmp_path)
    assert own.clusters()["good"].tolist() == [False, True]


def structs(**fields):
    rows = np.zeros(len(next(iter(fields.values()))), [(name, object) for name in fields])
    for name, values in fields.items():
        for row, value in zip(rows, values):
            row[name] = value
    return rows


def test_matlab_cluster_files_count_depth_each_in_its_own_way(own, tmp_path):
    trains = [np.arange(50.0), np.arange(0, 50, 0.5)]
    native = structs(cluster_id=[3, 8], Depth=[320.0, 3000.0], SpikeTimes=trains, KSLabel=["good", "mua"])
    scipy.io.savemat(tmp_path / "a_UPF_Cluster.mat", {"sClusters": {"ProbeLength": 3820.0, "Clust": native}})
    acquipix = structs(IdxClust=[3, 8], Depth=[3500.0, 820.0], SpikeTimes=trains, ZetaP=[[0.5, 0.01], [0.9, 0.8]])
    scipy.io.savemat(tmp_path / "aSynthesis.mat", {"sSynthData": {"sCluster": acquipix}})
    for name in ("a_UPF_Cluster.mat", "aSynthesis.mat"):
        own.add_recording(tmp_path / name)
    found = own.clusters()
    assert found["y_um"].tolist() == [3500, 820] * 2 and found["spike_count"].tolist() == [50, 100] * 2
    assert found["zeta_p"].tolist()[2:] == [0.01, 0.8] and "Cluster ZETA" in own.features()
    own.set_events(tmp_path / "aSynthesis.mat")
    assert own.clusters()["zeta"][0] == pytest.approx(2.576, abs=0.001)
    scipy.io.savemat(tmp_path / "z.mat", {"vecDepth": [1, 2], "vecZetaP": [0.05, 1], "vecClusterId": [4, 9]})
    with pytest.raises(ProbelocError, match="one too high"):
        own.set_events(tmp_path / "z.mat")


def test_an_nwb_file_gives_one_of_its_probes(own, tmp_path):
    from datetime import UTC, datetime

    import pynwb

    file = pynwb.NWBFile("d", "i", datetime.now(UTC))
    for name in ("left", "right"):
        group = file.create_electrode_group(f"{name} shank", "d", "brain", file.create_device(name))
        for x_um, y_um in zip(NP1.x_um, NP1.y_um):
            file.add_electrode(group=group, location="brain", rel_x=x_um, rel_y=y_um + 20)
    file.add_unit_column("quality", "d")
    for electrode, count in ((5, 10), (384 + 100, 30), (384 + 301, 20)):
        file.add_unit(spike_times=np.arange(count) * 1.0, electrodes=[electrode], quality="good")
    noise = np.random.default_rng(0).normal(0, 100, (2500, 384)).astype(np.int16)
    region = file.create_electrode_table_region(list(range(384, 768)), "d")
    file.add_acquisition(pynwb.ecephys.ElectricalSeries("lfp", noise, region, rate=2500.0, conversion=1e-6))
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as out:
        out.write(file)
    with pytest.raises(ProbelocError, match="2 probes: left, right"):
        own.add_recording(tmp_path)
    own.add_recording(tmp_path, stream="right")
    assert own.clusters()[["y_um", "spike_count"]].to_numpy().tolist() == [[1000, 30], [3000, 20]]
    assert own.channels()["lfp_80_200_db"].mean() == pytest.approx(10 * np.log10(100**2 / 1250), abs=0.3)


def test_spikeinterface_objects_and_folders(project, tmp_path):
    import probeinterface
    import spikeinterface.core as si

    recording, sorting = si.generate_ground_truth_recording([3.0], 30000.0, num_channels=16, num_units=3, seed=1)
    probeinterface.write_probeinterface(tmp_path / "probe.json", recording.get_probe())
    project.set_probe("q", tmp_path / "probe.json", tip_um=50)
    analyzer = si.create_sorting_analyzer(sorting, recording, sparse=False)
    own = project.insertion("q")
    own.add_recording(analyzer)
    found = own.clusters()
    assert np.abs(found["y_um"] - sorting.get_property("gt_unit_locations")[:, 1]).max() < 25
    assert found["spike_count"].tolist() == list(sorting.count_num_spikes_per_unit().values())
    own.set_events([0.5, 1, 1.5, 2])
    assert {"AP RMS", "Event response"} <= set(own.features())
    analyzer.compute(["random_spikes", "templates"])
    analyzer.save_as("binary_folder", tmp_path / "saved")
    project.set_probe("r", tmp_path / "probe.json", tip_um=50, ephys=tmp_path / "saved")
    np.testing.assert_allclose(project.insertion("r").clusters()["y_um"], found["y_um"], atol=10)
    (tmp_path / "saved" / "recording.pickle").write_bytes(b"")
    with pytest.raises(ProbelocError, match="is a pickle"):
        own.add_recording(tmp_path / "saved")


def test_the_documented_format_is_added_through_its_entry_point(own, tmp_path, monkeypatch):
    page = (ROOT / "docs" / "recordings.md").read_text(encoding="utf-8")
    (tmp_path / "mylab_formats.py").write_text(page.split("```python\n")[-1].split("```")[0])
    monkeypatch.syspath_prepend(tmp_path)
    assert f'"{reading.ENTRY_POINTS}"]\nmylab = "mylab_formats:read"' in page
    entry = EntryPoint("mylab", "mylab_formats:read", reading.ENTRY_POINTS)
    monkeypatch.setattr(reading, "_list_plugins", lambda: (entry,))
    np.savez(tmp_path / "mylab_units.npz", times=[0.0, 1.0, 4.0], units=[0, 1, 1], peak_channels=[10, 100])
    own.add_recording(tmp_path)
    assert own.clusters()[["y_um", "firing_rate_hz"]].to_numpy().tolist() == [[100, 0.25], [1000, 0.5]]


def test_a_study_measures_once_and_keeps_what_was_added_by_hand(tmp_path, monkeypatch):
    write_kilosort(tmp_path / "ks", NP1, CENTRES)
    (tmp_path / "on.csv").write_text("Stimuli\nonset_s;kind\n10,5;a\n20,5;b\n30,5;a\n500;a\n")
    plan = "plan = { anterior_um = -1500, right_um = -1500, depth_um = 4000 }\n"
    study = write_study(tmp_path, probe_table(ephys="ks", events="on.csv") + plan)
    assert "1 of its 4 events lie outside" in run_study(study, tmp_path / "out").warnings[-1]
    with open_project(tmp_path / "out" / "brain.probeloc") as project:
        write_kilosort(tmp_path / "again", NP1, [700])
        project.insertion("p").add_recording(tmp_path / "again")
    for step in ("measure_recording", "measure_responses"):
        monkeypatch.setattr(f"napari_probeloc.project.insertions.recordings.{step}", None)
    assert run_study(study, tmp_path / "out").plans["depth_um"].tolist() == [4000]
    own = open_project(tmp_path / "out" / "brain.probeloc").insertion("p")
    assert own.recording_names == ("ks", "again") and own.clusters()["zeta"].count() == 4
