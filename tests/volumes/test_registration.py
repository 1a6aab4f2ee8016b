import shutil

import numpy as np
import pytest
import tifffile
from helpers.brain_maker import make_brain
from helpers.common import SYNTHETIC
from napari.components import ViewerModel

import napari_probeloc as probeloc
from napari_probeloc import ProbelocError
from napari_probeloc.images.pyramid_writing import write_pyramid
from napari_probeloc.images.stack import wrap_as_stack
from napari_probeloc.project.routes.volume.volume_map import get_volume_map, get_volume_warp
from napari_probeloc.workflow.simulation import simulate_brain


@pytest.mark.parametrize("faults", [("seams", "ventricles", "no cerebellum", "no bulbs"), ("left half", "tilted")])
def test_a_faulty_cleared_brain_is_registered_without_folds(allen, data, tmp_path, faults):
    made = make_brain(allen, faults, seed=4, voxel_um=80)
    with probeloc.create_project(tmp_path / "b", "allen_mouse_25um", atlas_dir=data / "brainglobe") as project:
        project.set_volume(made.image, orientation="asl", voxel_um=[80] * 3, modality="lightsheet")
        project.register_volume()
    errors = made.errors_um(project.volume_to_atlas)
    assert np.median(errors) < 70 and np.percentile(errors, 90) < 200 and project.results().warnings == ()
    assert get_volume_warp(project._brain).jacobian_determinant(made.voxels).min() > 0
    assert np.mean(errors < project.volume.radius90_um(project.volume_to_atlas(made.voxels))) > 0.7


def test_a_wrong_orientation_is_reported_with_the_one_that_fits(demo):
    with probeloc.open_project(demo / "demo.probeloc") as project:
        project.set_volume(demo / "input" / "anatomy.tif", orientation="air", voxel_um=project.volume.voxel_um)
        project.register_volume()
        results = project.results()
    assert 'fits far better: "psl" or "psr"' in results.warnings[0] and results.insertions["needs_review"].all()


def test_an_ome_zarr_is_used_where_it_is_and_a_layer_is_converted(tmp_path):
    values = np.random.default_rng(0).integers(0, 255, (66, 40, 57), np.uint8)
    write_pyramid(wrap_as_stack("a", values), [200] * 3, tmp_path / "a.ome.zarr")
    with probeloc.create_project(tmp_path / "b", SYNTHETIC) as project:
        project.set_volume(tmp_path / "a.ome.zarr", dye=ViewerModel().add_image(values[::-1]), orientation="psl")
        assert len(list(project.path.glob("assets/image-*"))) == 1
        anatomy, dye = probeloc.add_to_viewer(ViewerModel(), project)[:2]
        np.testing.assert_array_equal(anatomy.data, values[::-1])
        np.testing.assert_array_equal(dye.data, values)
        with pytest.raises(ProbelocError, match="has the shape"):
            project.set_volume(tmp_path / "a.ome.zarr", dye=values[1:], orientation="psl")
        shutil.rmtree(tmp_path / "a.ome.zarr")
        with pytest.raises(ProbelocError, match="If it has moved"):
            project.register_volume()


def test_new_brains_are_registered_through_a_labs_template(atlas, demo, tmp_path):
    members = []
    for seed in (1, 2):
        simulate_brain(atlas, SYNTHETIC, tmp_path / str(seed), seed)
        with probeloc.create_project(tmp_path / f"member{seed}", SYNTHETIC) as member:
            member.set_volume(tifffile.imread(tmp_path / f"{seed}/anatomy.tif"), orientation="psr", voxel_um=[80] * 3)
        members.append(member.path)
    template = probeloc.build_template(tmp_path / "lab", members, rounds=1)
    assert template.results().warnings == ()

    study, before = demo / "input" / "study.toml", probeloc.open_project(demo / "demo.probeloc")
    positions = np.argwhere(atlas.labels[::9, ::9, ::9]) * 9 * atlas.voxel_um
    voxels = before.atlas_to_volume(positions)
    study.write_text(study.read_text().replace("[volume]", f"[volume]\ntemplate = '{template.path}'"))
    probeloc.run_study(study, demo)
    after = probeloc.open_project(demo / "demo.probeloc")
    assert "through the template lab" in get_volume_map(after._brain).summary
    assert 0 < np.median(np.linalg.norm(after.volume_to_atlas(voxels) - positions, axis=1)) < 60
