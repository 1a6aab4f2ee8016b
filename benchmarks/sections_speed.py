"""Speed and memory for sections, as ratios to a baseline in the same run: python benchmarks/sections_speed.py [PART]"""

import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import tifffile
from common import ATLAS_DIR, DATA, make_case, run_parts, seconds, with_peak_gb
from PIL import Image
from scipy import ndimage

from napari_probeloc import Project, create_project, load_atlas
from napari_probeloc.geometry import affine
from napari_probeloc.geometry.plane_cuts import STRIDE, cut_plane, node_shape
from napari_probeloc.project.routes.sections.pictures import render_upright_picture
from napari_probeloc.project.routes.sections.section_map import get_section_map

ATLAS, RELEASE, ROOT = "allen_mouse_25um", "425e14c", Path(__file__).resolve().parent.parent
FILES = sorted((DATA / "sections" / "GLTa").glob("*.png"), key=lambda file: file.stem[-3:])
SETTINGS = {"plane": "coronal", "image_right": "right"}


def imported(folder: Path, images: object, pixel_um: float = 12.3, **settings: object) -> Project:
    project = create_project(folder, ATLAS, atlas_dir=ATLAS_DIR)
    project.set_sections(images, pixel_um=pixel_um, **SETTINGS, **settings)
    return project


def against_elastix(folder: Path) -> None:
    """Elastix gets each section upright at the atlas's 25 µm, with its plane, and runs its default parameter maps."""
    project = imported(folder / "real", FILES)
    ours, slides, theirs = seconds(project.sections.fit), get_section_map(project._brain), []
    for section in slides.placed[3::7]:
        picture, pixels = render_upright_picture(slides, section, 500)
        index = affine.apply(slides.compute_matrix(section), pixels) / project.atlas.voxel_um
        plane = ndimage.map_coordinates(project.atlas.reference(), np.moveaxis(index, -1, 0), np.float32, order=1)
        elastix = sitk.ElastixImageFilter()
        elastix.SetFixedImage(sitk.GetImageFromArray(1 - picture.mean(axis=-1).astype(np.float32)))
        elastix.SetMovingImage(sitk.GetImageFromArray(plane))
        elastix.SetParameterMap(sitk.GetDefaultParameterMap("affine"))
        elastix.AddParameterMap(sitk.GetDefaultParameterMap("bspline", 4, 36.0))  # our 0.9 mm grid
        elastix.SetOutputDirectory(str(folder))
        elastix.LogToConsoleOff()
        theirs.append(seconds(elastix.Execute))
    whole = np.mean(theirs) * len(slides.placed)
    print(f"placing and warping 35 sections: {ours:.0f} s, {ours / whole:.2f} of Elastix's time (from every seventh)")


def against_the_release(folder: Path) -> None:
    """The whole command, from the start of its process to its exit, by each version in turn."""
    subprocess.run(["git", "archive", RELEASE, "src", "-o", folder / "release.zip"], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "release.zip", folder / "release")
    dyed = DATA / "sections" / "dyed"
    studies = {
        "one real dyed section": dyed / "long_did" / "study.toml",
        "6 real dyed sections": dyed / "two_thick_tracks" / "study.toml",
        "25 real sections with axons": dyed / "axons_no_track" / "study.toml",
        "35 real sections": make_case("real-sections", 0, folder) / "input" / "study.toml",
        "the simulated series, with four probes": make_case("sections", 0, folder) / "input" / "study.toml",
    }
    script = "import sys; sys.path.insert(0, sys.argv[1]); import napari_probeloc as p\n"
    script += "p.run_study(*sys.argv[2:4], atlas_dir=sys.argv[4])"

    def timed(source: Path, study: Path) -> tuple[float, float]:
        shutil.rmtree(folder / "out", ignore_errors=True)
        start = time.perf_counter()
        (peak_gb,) = with_peak_gb(script, source, study, folder / "out", ATLAS_DIR)
        return time.perf_counter() - start, peak_gb

    sources = ROOT / "src", folder / "release" / "src"
    for source in sources:  # numba compiles
        timed(source, studies["6 real dyed sections"])
    for name, study in studies.items():
        (ours, peak_gb), (theirs, _) = np.min([[timed(source, study) for source in sources] for _ in range(2)], axis=0)
        print(f"{name}: {ours:.0f} s, {ours / theirs:.2f} of {RELEASE}'s time; {peak_gb:.2f} GB", flush=True)


def redraw(folder: Path) -> None:
    atlas, shape = load_atlas(ATLAS, ATLAS_DIR), (800, 1140)
    matrix = np.array([[0.05, 0.03, 230], [0.4, -0.02, 10], [0.02, 0.4, -8], [0, 0, 1]])
    index = np.ascontiguousarray(np.moveaxis(affine.apply(matrix, affine.grid_points(shape)), -1, 0))
    nodes = affine.grid_points(node_shape(shape)) * STRIDE
    for name, volume, order in (("template", atlas.reference(), 1), ("labels", atlas._numbered[1], 0)):
        scipy = seconds(lambda v=volume, o=order: ndimage.map_coordinates(v, index, order=o), 7)
        ours = seconds(lambda v=volume, o=order: cut_plane(v, affine.apply(matrix, nodes), shape, smooth=bool(o)), 30)
        print(f"redrawing the {name}: {1000 * ours:.1f} ms, {scipy / ours:.1f} times faster than map_coordinates")


def ten_times_the_sections(folder: Path) -> None:
    (folder / "many").mkdir()
    few = FILES[4:32:4]
    for number, file in enumerate(np.repeat(few, 10)):
        (folder / "many" / f"a_s{number}.png").write_bytes(file.read_bytes())
    projects = [
        imported(folder / name, images, evenly_spaced=False) for name, images in (("a", few), ("b", folder / "many"))
    ]
    short, long = (seconds(project.sections.fit) for project in projects)
    print(f"ten times the sections: {long / short:.1f} times the time")


def ten_times_the_pixels(folder: Path) -> None:
    (folder / "large").mkdir()
    for file in FILES:
        image = Image.open(file).convert("RGB")
        tifffile.imwrite(folder / "large" / f"{file.stem}.tif", np.asarray(image.resize((3238, 2119))), tile=(512, 512))
    (folder / "study.toml").write_text(
        f'atlas = "{ATLAS}"\n[sections]\nfolder = "large"\nplane = "coronal"\npixel_um = 3.89\nimage_right = "right"'
    )
    script = "import sys, napari_probeloc as p; p.run_study(*sys.argv[1:3], atlas_dir=sys.argv[3])"
    (peak,) = with_peak_gb(script, folder / "study.toml", folder / "out", ATLAS_DIR)
    print(f"ten times the pixels: {peak:.2f} GB at the peak")


if __name__ == "__main__":
    run_parts(redraw, ten_times_the_pixels, against_elastix, against_the_release, ten_times_the_sections)
