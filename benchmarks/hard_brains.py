"""Errors on cleared brains with the faults that real ones have, and through a lab's template."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import ATLAS_DIR

from napari_probeloc import Project, build_template, create_project, load_atlas

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers.brain_maker import FAULTS, MadeBrain, make_brain

ATLAS = "allen_mouse_25um"


def imported(folder: Path, made: MadeBrain) -> Project:
    project = create_project(folder, ATLAS, atlas_dir=ATLAS_DIR)
    project.set_volume(made.image, orientation="asl", voxel_um=[made.voxel_um] * 3, modality="lightsheet")
    return project


def report(title: str, project: Project, made: MadeBrain) -> None:
    project.register_volume()
    errors, radii = made.errors_um(project.volume_to_atlas), project.volume.radius90_um(made.warp.forward(made.voxels))
    median, ninth = np.percentile(errors, [50, 90])
    print(f"{title}: {median:.0f} / {ninth:.0f} µm, {np.mean(errors < radii):.0%} within the radius", flush=True)
    print(*project.results().warnings, end="")


if __name__ == "__main__":
    atlas = load_atlas(ATLAS, ATLAS_DIR)
    with tempfile.TemporaryDirectory() as scratch:
        for seed, fault in enumerate(FAULTS):
            made = make_brain(atlas, [fault], seed)
            report(fault, imported(Path(scratch) / fault, made), made)
        *members, made = (make_brain(atlas, (), seed, contrast_seed=0) for seed in range(10, 14))
        projects = [imported(Path(scratch) / f"member{number}", member) for number, member in enumerate(members)]
        project = imported(Path(scratch) / "new", made)
        report("a new brain, to the atlas", project, made)
        project.volume.set_template(build_template(Path(scratch) / "template", projects))
        report("the same, through a template of three", project, made)
