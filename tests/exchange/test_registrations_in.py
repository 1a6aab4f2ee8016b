import json
import shutil

import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers.common import write_study
from PIL import Image
from scipy.interpolate import LinearNDInterpolator

import napari_probeloc as probeloc
from napari_probeloc import Landmark, ProbelocError
from napari_probeloc.project.routes.sections.quicknii import read_anchored_series
from napari_probeloc.project.routes.sections.section_map import get_section_map
from napari_probeloc.project.routes.volume.volume_map import get_volume, open_levels


def by_quicknii(entry, pixels, shape):
    """As notes/FORMATS.md gives it."""
    size = np.array([entry["width"], entry["height"]])
    xy = pixels[:, ::-1] / shape[::-1] * size
    if markers := entry.get("markers"):
        corners = size * [[-0.1, -0.1], [1.1, -0.1], [-0.1, 1.1], [1.1, 1.1]]
        xy = LinearNDInterpolator(
            np.vstack([np.array(markers)[:, 2:], corners]), np.vstack([np.array(markers)[:, :2], corners])
        )(xy)
    origin, *vectors = np.reshape(entry.get("anchoring") or entry["ouv"], (3, 3))
    x, y, z = (origin + xy / size @ vectors).T
    return 25 * np.c_[527 - y, 319 - z, x]


def misses_um(project, entry, name):
    slides = get_section_map(project._brain)
    section = slides.get_section(name)
    pixels = np.random.default_rng(0).uniform(0.05, 0.95, (200, 2)) * section.shape
    return np.linalg.norm(slides.pixels_to_atlas(section, pixels) - by_quicknii(entry, pixels, section.shape), axis=1)


def test_deepslice_results_become_the_map(data, allen, tmp_path):
    source, folder = data / "sections/GLTa", tmp_path / "s"
    folder.mkdir()
    for file in sorted(source.glob("*.png"))[::9]:
        shutil.copyfile(file, folder / file.name)
    entries = {own["nr"]: own for own in json.loads((source / "GLTa.json").read_text())["slices"]}
    table = "[sections]\nfolder = 's'\nplane = 'coronal'\nimage_right = '{}'\nregistration = '{}'"
    study = write_study(tmp_path, table.format("left", source / "GLTa.xml"), allen.name)
    assert probeloc.run_study(study, tmp_path, atlas_dir=data / "brainglobe").warnings == (
        "GLTa.xml: 31 of its sections have no image here.",
    )
    with probeloc.open_project(tmp_path / "brain.probeloc") as project:
        for ending in ("", "csv", "json"):
            if ending:
                probeloc.import_registration(project, source / f"GLTa.{ending}")
            for section in get_section_map(project._brain).included:
                assert misses_um(project, entries[section.number], section.name).max() < 0.01
        before = project.sections.placement(section.name)
    write_study(tmp_path, table.format("right", source / "GLTa.xml"), allen.name)
    results = probeloc.run_study(study, tmp_path, atlas_dir=data / "brainglobe", discard_edits=True)
    assert "its map is mirrored" in results.warnings[0]
    assert results.sections["ml_um"].iloc[-1] == pytest.approx(11375 - before.centre_um[2], abs=0.01)


def test_visualign_markers_bend_it_and_it_goes_back_out(real, project, data, tmp_path):
    file = data / "formats/quicknii/PVMouse_81264_nonlin.json"
    entries = json.loads(file.read_text())["slices"][10:40:10]
    for own in entries:
        Image.new("L", (own["width"] // 20, own["height"] // 20), 90).save(tmp_path / own["filename"])
    real.set_sections(tmp_path, plane="horizontal", image_right="right", pixel_um=10)
    probeloc.import_registration(real, file)
    (written,) = probeloc.export(real, "quicknii", tmp_path / "out")
    for own, back in zip(entries, json.loads(written.read_text())["slices"]):
        assert misses_um(real, own, own["filename"]).max() < 12
        assert back["filename"] == own["filename"] and misses_um(real, back, own["filename"]).max() < 25
    with pytest.raises(ProbelocError, match="names none of the sections"):
        probeloc.import_registration(real, data / "formats/quicknii/PyNutil_test.waln")
    for name, count in (("PyNutil_test.waln", 5), ("deepslice_2022_style.xml", 35)):
        assert len(read_anchored_series(data / "formats/quicknii" / name).sections) >= count
    with pytest.raises(ProbelocError, match="lies in the Allen mouse atlas"):
        read_anchored_series(file).compute_atlas_matrix(project.atlas)


def test_brainregs_folder_becomes_the_map_and_stays_editable(data, tmp_path):
    folder, where = data / "volumes/twophoton_brain", {"atlas_dir": data / "brainglobe"}
    result = folder / "brainreg_result"
    theirs, sides = (tifffile.imread(result / f"registered_{name}.tiff") for name in ("atlas", "hemispheres"))
    grid = np.argwhere(theirs)[::50]
    with probeloc.create_project(tmp_path / "own", "allen_mouse_100um", **where) as project:
        probeloc.import_registration(project, result)
        positions = project.volume_to_atlas(grid)
        assert (
            np.mean(project.atlas.region_ids(positions) == theirs[tuple(grid.T)]) > 0.95
        )  # the atlas's hemispheres differ in 4%
        assert np.mean((project.atlas.hemispheres(positions) == "left") == (sides[tuple(grid.T)] == 1)) > 0.99
        tracks = shutil.copytree(result, tmp_path / "copy", copy_function=shutil.copyfile)
        tracks.chmod(0o755)
        (tracks := tracks / "segmentation/sample_space/tracks").mkdir(parents=True)
        pd.DataFrame(clicks := np.array([[70.0, 20, 30], [70, 45, 40]])).to_hdf(tracks / "t.points", key="df")
        project.set_probe("p", "wire")
        probeloc.import_track(project, "p", tracks / "t.points")
        np.testing.assert_allclose(project._brain.track("p").points, project.volume_to_atlas(clicks), atol=0.1)
        with pytest.raises(ProbelocError, match="lacks deformation_field"):
            probeloc.import_registration(project, data / "formats/brainglobe_segmentation")
    volume = f"[volume]\nanatomy = '{folder / 'planes'}'\nregistration = '{result}'\n"
    with pytest.raises(ProbelocError, match='brainreg was told "psl"'):
        probeloc.run_study(
            write_study(tmp_path, volume + "orientation = 'psr'", "allen_mouse_100um"), tmp_path, **where
        )
    assert not probeloc.run_study(write_study(tmp_path, volume, "allen_mouse_100um"), tmp_path, **where).warnings
    with probeloc.open_project(tmp_path / "brain.probeloc") as project:
        voxels = project.atlas_to_volume(positions).round().astype(int).clip(0, [269, 192, 270])
        ours = open_levels(project._brain, get_volume(project._brain).anatomy)[0].array[:][tuple(voxels.T)]
        small = tifffile.imread(result / "downsampled.tiff")[tuple(grid.T)]
        assert np.corrcoef(ours, small)[0, 1] > 0.8
        moved = positions[900] + [0, 200, 0]
        project.volume.set_landmarks([Landmark("a", tuple(voxels[900]), tuple(moved))])
        assert np.linalg.norm(project.volume_to_atlas(voxels[900]) - moved) < 60
