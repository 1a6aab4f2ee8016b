"""Micro-CT: the acceptance case, real heads in random poses, a simulated rat, and speed.

python benchmarks/ct.py [case poses rat speed]
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import tifffile
from common import ATLAS_DIR, DATA, acceptance, make_case, run_parts, seconds, with_peak_gb
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_probeloc as probeloc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers.head_maker import rat_head

from napari_probeloc.project.routes.volume.volume_map import get_volume

ATLAS, HEAD, TEMPLATE = "allen_mouse_25um", DATA / "ct/C57BL6_J_.nii.gz", DATA / "ct/low_res_template_UCHAR.nii.gz"


def case(folder: Path) -> None:
    for seed in range(3):
        made, outs = make_case("ct", seed, folder), [folder / f"{name}{seed}" for name in ("study", "clean")]
        for name, out in zip(("study", "clean"), outs):
            probeloc.run_study(made / "input" / f"{name}.toml", out, atlas_dir=ATLAS_DIR)
        print("seed", seed, json.loads(acceptance("score.py", made, *outs)))


def poses(folder: Path) -> None:
    with probeloc.create_project(folder / "poses", ATLAS, atlas_dir=ATLAS_DIR) as project:
        inside = np.argwhere(project.atlas.labels[::20, ::20, ::20]) * 500.0
        for file in (TEMPLATE, HEAD):
            project.set_volume(file, modality="ct")
            project.register_volume()
            print(file.name, get_volume(project._brain).fit.quality)
            if file == TEMPLATE:
                labels = sitk.GetArrayFromImage(sitk.ReadImage(file.with_name("low_res_template_UCHAR-label.nii.gz")))
                share = np.mean(project.atlas.region_ids(project.volume_to_atlas(np.argwhere(labels == 15))) != 0)
                print(f"  {share:.0%} of its labelled cavity lies in the atlas's brain")
        own, volume, side = project.atlas_to_volume(inside), get_volume(project._brain), 230
        values = sitk.GetArrayFromImage(sitk.ReadImage(HEAD)).astype("f4")
        for seed in range(10):
            turn = Rotation.random(rng=seed).as_matrix()
            shift = own.mean(axis=0) - turn @ np.random.default_rng(seed).normal(side / 2, 8, 3)
            turned = ndimage.affine_transform(values, turn, shift, (side,) * 3, order=1, cval=values.min())
            project.set_volume(turned, modality="ct", orientation=volume.orientation, voxel_um=volume.voxel_um)
            project.register_volume()
            errors = np.linalg.norm(project.volume_to_atlas((own - shift) @ turn) - inside, axis=1)
            print(f"  pose {seed}: median {np.median(errors):.0f} µm from its own fit, at most {errors.max():.0f}")


def rat(folder: Path) -> None:
    for seed in range(3):
        head = rat_head(DATA, folder, seed)
        with probeloc.create_project(folder / f"rat{seed}", folder / "rat.toml") as project:
            project.set_volume(head.scan(), orientation="asl", voxel_um=[head.voxel_um] * 3, modality="ct")
            for route in ("cavity", "mr"):
                project.ct.set_fit(route)
                project.register_volume()
                error = np.median(head.errors_um(project))
                print(f"rat {seed}, voxels of {head.voxel_um:.0f} µm, {route} route: median {error:.0f} µm")


def plain_fit(scan: Path, atlas: probeloc.Atlas) -> None:
    """Rigid, then nine parameters, by mutual information on every voxel of the scan."""
    fixed = sitk.GetImageFromArray(tifffile.imread(scan).astype("f4"))
    moving = sitk.GetImageFromArray(atlas.reference()[::4, ::4, ::4].astype("f4"))
    for image in (fixed, moving):
        image.SetSpacing((0.1,) * 3)
    rigid = sitk.CenteredTransformInitializer(fixed, moving, sitk.VersorRigid3DTransform())
    scaled = sitk.ScaleVersor3DTransform()
    for transform in (rigid, scaled):
        scaled.SetFixedParameters(rigid.GetFixedParameters())
        scaled.SetParameters((*rigid.GetParameters(), 1, 1, 1))
        method = sitk.ImageRegistrationMethod()
        method.SetMetricAsMattesMutualInformation(50)
        method.SetInterpolator(sitk.sitkLinear)
        method.SetOptimizerAsRegularStepGradientDescent(1.0, 1e-3, 100)
        method.SetOptimizerScalesFromPhysicalShift()
        method.SetInitialTransform(transform, inPlace=True)
        method.Execute(fixed, moving)


def speed(folder: Path) -> None:
    inputs = make_case("ct", 0, folder) / "input"
    text = "target = 'TH'\n" + (inputs / "study.toml").read_text().split("[[points]]")[0]
    (inputs / "small.toml").write_text(text)
    command = [sys.executable, "-m", "napari_probeloc", "run", inputs / "small.toml", "--atlas-dir", ATLAS_DIR]
    whole = seconds(lambda: subprocess.run([*command, "--out", folder / "small"], check=True, capture_output=True))
    atlas, scan = probeloc.load_atlas(ATLAS, ATLAS_DIR), inputs / "implanted.tif"
    project = probeloc.create_project(folder / "timed", ATLAS, atlas_dir=ATLAS_DIR)
    atlas.reference()

    def to_verdict() -> None:
        project.set_volume(scan, modality="ct", orientation="asl", voxel_um=[100] * 3)
        project.register_volume()
        project.ct.find_electrodes()
        project.set_target("TH")
        project.results()

    ours, theirs = seconds(to_verdict), seconds(lambda: plain_fit(scan, atlas))
    print(f"Scan to verdict, with the atlas loaded: {ours / theirs:.2f} of the time of SimpleITK's plain fit")
    print(f"The whole command, with its start and its report: {whole / theirs:.2f}")
    zoom = 10 ** (1 / 3)
    tifffile.imwrite(inputs / "large.tif", ndimage.zoom(tifffile.imread(inputs / "implanted.tif"), zoom, order=1))
    (inputs / "large.toml").write_text(text.replace("implanted", "large").replace("100.0", f"{100 / zoom:.3f}"))
    run = "import sys, napari_probeloc as p; found = p.run_study(*sys.argv[1:3], atlas_dir=sys.argv[3])"
    wires, peak = with_peak_gb(f"{run}; print(len(found.targets))", inputs / "large.toml", folder / "large", ATLAS_DIR)
    print(f"Ten times the voxels: {wires:.0f} wires, {peak:.2f} GB at the peak")


if __name__ == "__main__":
    run_parts(case, poses, rat, speed)
