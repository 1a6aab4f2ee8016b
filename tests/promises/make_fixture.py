"""Save small projects of every kind as formatN.zip, for all later versions to open. Never replace an earlier one.

python tests/promises/make_fixture.py
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from helpers.common import LEFT_TRACK, SYNTHETIC
from helpers.head_maker import Head
from helpers.recording_maker import write_units_in_grey
from helpers.series_maker import cut_series

import napari_probeloc as probeloc
from napari_probeloc.project.saved.model import FORMAT_VERSION


def volume(project, inputs):
    project.set_volume(project.atlas.reference()[::3, ::3, ::3], orientation="asl", voxel_um=[240] * 3)
    project.register_volume()
    project.volume.set_landmarks([probeloc.Landmark("côté", (30, 10, 16), (7250, 2400, 3900))])
    probe = probeloc.read_probe("NP1000")
    sites = np.array([7040, 4600, 4000]) - np.outer(probe.y_um + probe.tip_um, [0, 1, 0])
    project.set_probe("p", "NP1000", ephys=write_units_in_grey(inputs / "r", probe, project.atlas, sites))
    project.set_track("p", np.divide(LEFT_TRACK, 240), space="volume")
    project.align()
    project.set_probe("four", "NP2013", roll_deg=30, manipulator_depth_um=3000)
    project.set_track("four", np.add(LEFT_TRACK, [0, 0, 3500]), space="atlas", shank="middle")
    project.set_in_vivo([1.0, 0.9, 0.95])
    project.insertion("p").plan(anterior_um=-1500, right_um=-1700, depth_um=4000)
    project.set_points("lesions", [[20, 12, 30]], space="volume")


def sections(project, inputs):
    pixel_um, _ = cut_series(inputs / "s", project.atlas, [6000, 6500])
    project.set_sections(inputs / "s", plane="coronal", pixel_um=pixel_um, image_right="left").fit()
    project.set_probe("p", "NP1000")
    project.set_track("p", [("a_s0.tif", 70, 120), ("a_s1.tif", 150, 125)], space="sections")
    project.set_anchors("p", [probeloc.Anchor(0, 150), probeloc.Anchor(2000, 2250)])


def ct(project, _):
    head = Head(project.atlas, side=84, voxels_in_brain=36)
    head.wire(head.place(0, -0.6, -0.2), head.place(0, 0.1, -0.2))
    scan = np.where(np.abs(head.scan() + 1000) < 200, 0, (head.scan() + 1000) // 100).clip(0, 255).astype(np.uint8)
    project.set_volume(scan, orientation="asl", voxel_um=[head.voxel_um] * 3, modality="ct")
    project.ct.paint([40, 5, 40], 800)
    project.register_volume()
    project.ct.find_electrodes()
    project.set_target("sTH", side="left")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "projects")
        for fill in (volume, sections, ct):
            with probeloc.create_project(folder / fill.__name__, SYNTHETIC) as made:
                fill(made, Path(scratch))
                made.results().sites.iloc[::8].round(2).to_csv(folder / f"{fill.__name__}.csv", index=False)
            (made.path / "lock").unlink(missing_ok=True)
        target = Path(__file__).with_name(f"format{FORMAT_VERSION}")
        assert not target.with_suffix(".zip").exists()
        shutil.make_archive(target, "zip", folder)
