"""A lab's own template: a project whose volume is the average of several brains."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...atlas.working import get_working_voxel_um, unit_um
from ...support.errors import ProbelocError, problem
from ...support.progress import Progress, silent
from ...volumes.averaging import average_brains
from ..routes.volume.registration import sample_of
from ..routes.volume.volume_map import saved_volume
from ..state.arguments import AnyPath
from .project import Project, as_project, create_project, new_project_folder


def build_template(
    path: AnyPath, projects: Sequence["Project | AnyPath"], *, rounds: int = 2, progress: Progress = silent
) -> Project:
    """Average the projects' volumes into a new project, and register that to their atlas.

    Correct its map with landmarks like any brain's, then give it to `project.volume.set_template`.
    `rounds` is the number of nonlinear fits after the rigid and affine one.
    """
    members = [as_project(project) for project in projects]
    if len(members) < 2 or rounds < 0:
        raise ProbelocError("A template needs two brains or more.\nGive the projects that hold them.")
    folder = new_project_folder(path)
    first = members[0]._brain
    for member in members:
        if saved_volume(member._brain) and member.atlas.name != first.atlas.name:
            cause = f"uses the atlas {member.atlas.name}, but {members[0].name} uses {first.atlas.name}."
            raise problem(member.path, cause, "Average brains of one atlas.")
    voxel_um = get_working_voxel_um(first.atlas)
    readers = [partial(sample_of, member._brain, silent) for member in members]
    image, misfits = average_brains(readers, voxel_um, unit_um(first.atlas), rounds, progress)
    for number in misfits:
        fix = "Check its orientation and voxel size by registering it to the atlas, or leave it out."
        raise problem(members[number].path, "does not match the other brains.", fix)
    record, directory = first.state.atlas, members[0]._atlas_dir
    if directory is None and record.directory:
        directory = first.store.folder / record.directory
    described = first.store.folder / record.source
    template = create_project(folder, described if described.is_file() else record.source, atlas_dir=directory)
    with template:
        values = np.clip(1000 + 8000 * image, 0, 65535).astype(np.uint16)
        modality = saved_volume(first).modality
        template.set_volume(values, orientation="asl", voxel_um=[voxel_um] * 3, modality=modality, progress=progress)
        template.register_volume(progress=progress)
    return template
