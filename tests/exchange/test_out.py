import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pynwb
import pytest
import tifffile
import zarr
from helpers.common import XYZ, contents
from helpers.recording_maker import write_real_tables
from nwbinspector import Importance, inspect_nwbfile
from scipy.io import loadmat

import napari_probeloc as probeloc
from napari_probeloc import Anchor, ProbelocError, export, import_track
from napari_probeloc.cli import main
from napari_probeloc.project.routes.sections.section_map import get_section_map

BENT = [[7400, 900, 3700], [7350, 2400, 3850], [7200, 4300, 4100]]


@pytest.fixture
def placed(real, data, tmp_path):
    write_real_tables(data, tmp_path / "r", "b749446c")
    real.set_probe("p", "NP1000", ephys=tmp_path / "r")
    real.set_track("p", BENT, space="atlas")
    real.set_anchors("p", [Anchor(0, -150), Anchor(1500, 1500), Anchor(3000, 2900)])
    return real


def sites_of(project, name):
    return project.results().sites.query("probe == @name")[XYZ].to_numpy(float)


def test_ibl_files_return_every_site(placed, tmp_path):
    picks, alignments, locations = export(placed, "ibl", tmp_path / "ibl")
    placed.set_probe("back", "NP1000")
    import_track(placed, "back", picks, anchors=alignments)
    ours, saved = sites_of(placed, "p"), json.loads(locations.read_text())
    assert np.abs(sites_of(placed, "back") - ours).max() < 1
    assert [saved["channel_0"][key] for key in ("x", "y", "z", "axial")] == pytest.approx(
        [ours[0, 2] - 5739, 5400 - ours[0, 0], 332 - ours[0, 1], 20], abs=0.01
    )
    assert len(saved) == 385 and saved["origin"] == {"bregma": [5739, 5400, 332]}


def test_several_shanks_go_to_ibl_and_back(real, data, tmp_path):
    for name in ("four", "back"):
        real.set_probe(name, "NP2013", roll_deg=90)
    real.set_track("four", BENT, space="atlas", shank="middle")
    files = export(real, "ibl", tmp_path / "ibl", probes="four")
    assert files[-1].name == "channel_locations_shank4.json"
    import_track(real, "back", files[0::3], anchors=files[1::3])
    assert np.abs(sites_of(real, "back") - sites_of(real, "four")).max() < 1


def test_upf_gives_the_worked_example_and_each_clusters_area(placed, data, tmp_path):
    entry, tip = np.array([[7400, 600, 3700], [6729.1, 4405.0, 4735.3]])
    placed.remove_track("p")
    placed.set_track("p", [entry, tip], space="atlas")
    placed.set_anchors("p", [Anchor(0, 0), Anchor(3820, 3840)])
    (file,) = export(placed, "upf", tmp_path / "mouse.mat")
    own = loadmat(file, simplify_cells=True)["sProbeCoords"]["sProbeAdjusted"]
    np.testing.assert_allclose(
        own["probe_vector_cart"], [[666.47, 647.09, 359.50], [765.86, 582.68, 724.78]], atol=0.01
    )
    np.testing.assert_allclose(own["probe_vector_sph"], [666.47, 647.09, 359.50, 15, 10, 384], atol=0.01)
    row = placed.results().insertions.iloc[0]  # the example assumes its entry, and the real surface lies higher
    stereo = [row["entry_ml_um"] - 5700, 5400 - row["entry_ap_um"], 15, 10, row["depth_um"] - 210, 3840]
    np.testing.assert_allclose(own["probe_vector_bregma"], stereo, atol=0.5)
    table, clusters = pd.read_csv(data / "atlas_files/allen/allen_structure_tree.csv")[1:], placed.results().clusters
    inside = (clusters["region_id"] > 0).to_numpy()
    assert (table["id"].to_numpy()[own["probe_area_ids_per_cluster"].astype(int) - 1] == clusters["region_id"])[
        inside
    ].all()
    assert (own["probe_area_labels_per_cluster"] == clusters["acronym"])[inside].all()
    np.testing.assert_allclose(own["probe_depth_per_cluster"], 3820 - clusters["y_um"])
    assert (
        len(own["probe_area_boundaries"]) == len(own["probe_area_ids"]) + 1
        and len(own["probe_area_ids_per_depth"]) == 384
    )
    assert own["probe_area_labels"][-1] == placed.results().sites["acronym"][0]
    placed.set_probe("back", "NP1000")
    import_track(placed, "back", file)
    assert np.abs(sites_of(placed, "back") - sites_of(placed, "p")).max() < 1


def test_brainglobe_files_are_read_as_their_tools_read_them(placed, tmp_path):
    spline, table, points = export(placed, "brainglobe", tmp_path)
    tip = placed.results().insertions[[f"tip_{axis}" for axis in XYZ]].to_numpy(float)[0]
    np.testing.assert_allclose(np.load(spline)[-1], [tip[0], tip[1], 11375 - tip[2]], atol=0.01)
    np.testing.assert_allclose(25 * pd.read_hdf(points).to_numpy()[[0, -1]], np.load(spline)[[0, -1]], atol=0.01)
    assert len(pd.read_csv(table)) == 1000
    for file in (spline, points):
        placed.set_probe("back", "NP1000")
        import_track(placed, "back", file, track_atlas="allen_mouse_25um")
        back = placed.results().insertions[[f"tip_{axis}" for axis in XYZ]].to_numpy(float)[1]
        assert np.abs(back - tip).max() < 1


def read_nwb(file):
    assert not [own.message for own in inspect_nwbfile(file) if own.importance.value >= Importance.CRITICAL.value]
    with pynwb.NWBHDF5IO(file) as opened:
        saved = opened.read()
        table = saved.lab_meta_data["localization"].anatomical_coordinates_tables["electrodes"]
        return saved.electrodes.to_dataframe(), table.to_dataframe(index=True), table.space.space_name


def test_a_new_nwb_file(placed, tmp_path):
    electrodes, table, space = read_nwb(*export(placed, "nwb", tmp_path / "new.nwb"))
    for own in (electrodes, table):
        np.testing.assert_allclose(own[list("xyz")], sites_of(placed, "p"), atol=0.01)
    assert electrodes["location"].tolist() == placed.results().sites["acronym"].tolist() and space == "AllenCCFv3"


@pytest.mark.slow
@pytest.mark.parametrize("has_positions", [False, True])
def test_a_copy_of_the_users_nwb_file(project, tmp_path, has_positions):
    subject = pynwb.file.Subject(subject_id="m", sex="F", age="P90D", species="Mus musculus")
    file = pynwb.NWBFile("mine", "1", datetime(2024, 1, 1, tzinfo=UTC), subject=subject)
    for name, heights in (("other", [0, 20]), ("p", project.results().sites["y_um"])):
        group = file.create_electrode_group(f"{name}0", "", "unknown", file.create_device(name))
        for y_um in heights:
            file.add_electrode(
                group=group, location="?", rel_y=20.0 + y_um, **dict.fromkeys("xyz" * has_positions, 1.0)
            )
    with pynwb.NWBHDF5IO(mine := tmp_path / "mine.nwb", "w") as opened:
        opened.write(file)
    before = mine.read_bytes()
    electrodes, table, _ = read_nwb(*export(project, "nwb", tmp_path / "copy.nwb", into=mine))
    np.testing.assert_allclose(electrodes[list("xyz")][2:], sites_of(project, "p"), atol=0.01)
    assert electrodes["location"].tolist()[1:3] == ["?", "sTHl"] and table["localized_entity"].iloc[0] == 2
    with pytest.raises(ProbelocError, match="is the file that is to be copied"):
        export(project, "nwb", mine, into=mine, overwrite=True)
    project.set_probe("p", "NP2013", roll_deg=0)
    with pytest.raises(ProbelocError, match="lists other sites"):
        export(project, "nwb", tmp_path / "wrong.nwb", into=mine)
    assert mine.read_bytes() == before and not list(tmp_path.glob("*wrong*"))


def test_phy_and_spikeinterface_get_regions(placed, tmp_path):
    import probeinterface
    import spikeinterface.core as core

    sites, clusters = placed.results().sites, placed.results().clusters
    (file,) = export(placed, "phy", tmp_path / "r")
    assert (
        pd.read_csv(file, sep="\t").set_index("cluster_id")["brain_area"][clusters["cluster_id"]].tolist()
        == clusters["acronym"].tolist()
    )
    probe = probeinterface.Probe()
    probe.set_contacts(sites[["x_um", "y_um"]].to_numpy()[::-1] + 20)
    probe.set_device_channel_indices(np.arange(384)[::-1])
    recording = core.generate_recording(384, durations=[0.01], set_probe=False)
    recording.set_dummy_probe_from_locations(sites[["x_um", "y_um"]].to_numpy())
    sorting = core.NumpySorting.from_unit_dict({int(own): np.array([1]) for own in clusters["cluster_id"][5:0:-1]}, 3e4)
    for target in (probe, recording, sorting):
        probeloc.annotate(placed, "p", target)
    assert probe.contact_annotations["brain_area"].tolist() == sites["acronym"].tolist()[::-1]
    np.testing.assert_allclose(recording.get_property("ml_um"), sites["ml_um"])
    np.testing.assert_allclose(sorting.get_property("dv_um"), clusters["dv_um"][5:0:-1])
    probe.set_device_channel_indices(np.arange(384))
    with pytest.raises(ProbelocError, match="or another order"):
        probeloc.annotate(placed, "p", probe)


def test_registered_images(demo, tmp_path):
    project = probeloc.open_project(demo / "demo.probeloc")
    anatomy, dye, labels = export(project, "ome-zarr", tmp_path / "z")
    track = project.results().sites.query("probe == 'probe00' and region_id > 0")[XYZ].to_numpy(float)[30:]
    index = tuple((track / project.atlas.voxel_um).round().astype(int).T)
    values = zarr.open_group(dye)["s0"][:]
    assert values[index].mean() > 2 * values[:, :, ::-1][index].mean()
    voxels = project.atlas_to_volume(track).round()
    in_sample = zarr.open_group(labels)["s0"][:]
    assert (
        np.mean(in_sample[tuple(voxels.astype(int).T)] == project.atlas.region_ids(project.volume_to_atlas(voxels)))
        > 0.9
    )
    np.testing.assert_array_equal(
        tifffile.imread(export(project, "tiff", tmp_path / "t")[0]), zarr.open_group(anatomy)["s0"]
    )


def test_sections_as_images(sections_demo, tmp_path):
    project = probeloc.open_project(sections_demo / "demo.probeloc")
    files, section = export(project, "tiff", tmp_path), get_section_map(project._brain).placed[-1]
    assert tifffile.imread(files[-1]).shape == section.shape and files[0].name == "anatomy_in_atlas.ome.tif"


@pytest.mark.slow
def test_names_stay_text_and_nothing_is_overwritten(project, tmp_path, pictures):
    for name in ("=1+1", "<b>$\\x$", "../x", "../X"):
        project.set_probe(name, "wire")
        project.set_track(name, [[7040, 1000, 4000], [7040, 3000, 4000]], space="atlas")
    out = tmp_path / "deep" / "out"
    for kind in ("brainglobe", "figures", "nwb"):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(["export", str(project.path), "--to", kind, "--out", str(out)])
    assert [own.name for own in out.parent.iterdir()] == ["out"] and len(list(out.glob("*.npy"))) == 5
    assert (
        ">Error radius<" in (out / "probe_p_shank0.svg").read_text()
        and (out / "probes.pdf").read_bytes()[:4] == b"%PDF"
    )
    (out / "p.npy").write_text("mine")
    before = contents(out)
    with pytest.raises(ProbelocError, match="exists already"):
        export(project, "brainglobe", out)
    assert contents(out) == before
    export(project, "brainglobe", out, overwrite=True)
    assert np.load(out / "p.npy").shape == (1000, 3)
    with pytest.raises(ProbelocError, match="Allen mouse atlas only"):
        export(project, "upf", out)
    probeloc.write_results(project, out)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "&lt;b&gt;" in page and "Liu et al. 2021. Accurate" in page and "http://" not in page
    assert page.count("data:image/jpeg") == 6
