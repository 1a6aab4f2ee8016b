"""This module builds a lab's own template, which is a project whose volume is the average of several brains."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...atlas.working import get_working_voxel_um, unit_um
from ...support import ProbelocError, Progress, problem, silent
from ...volumes.averaging import average_brains
from ..routes.volume.registration import read_sample
from ..routes.volume.volume_map import get_volume
from ..state.arguments import AnyPath
from .project import Project, as_project, choose_project_folder, create_project


def build_template(
    path: AnyPath, projects: Sequence["Project | AnyPath"], *, rounds: int = 2, progress: Progress = silent
) -> Project:
    """Average several brains into a new project, and register the average to their atlas.

    A brain can be easier to fit to others that were prepared and imaged alike than to the atlas. Check the template's
    map, and correct it with landmarks like any brain's, since every brain that is fitted to it inherits its errors.
    Then give it to `BrainVolume.set_template`.

    Parameters
    ----------
    path : str or path-like
        The folder of the new project. ".probeloc" is added to its name unless it ends so.
    projects : sequence of Project, str or path-like
        Two or more projects that have a volume and share an atlas. They need not be registered.
    rounds : int, default 2
        The number of rounds of nonlinear fits to the average, after the first round of affine ones.
    progress : callable, optional
        Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

    Returns
    -------
    Project
        The template's project, which is not locked.

    Raises
    ------
    ProbelocError
        If there are fewer than two projects, `rounds` is negative, the folder is a project already, or one of the
        projects has no volume, has another atlas, or does not match the other brains.

    Examples
    --------
    >>> template = probeloc.build_template("lab", ["mouse1.probeloc", "mouse2.probeloc", "mouse3.probeloc"])
    >>> with probeloc.open_project("mouse4.probeloc") as project:
    ...     project.volume.set_template(template)
    ...     project.register_volume()
    """
    sources = [as_project(project) for project in projects]
    if len(sources) < 2 or rounds < 0:
        raise ProbelocError("A template needs two brains or more.\nGive the projects that hold them.")
    folder = choose_project_folder(path)
    first = sources[0]._brain
    for source in sources:
        if get_volume(source._brain) and source.atlas.name != first.atlas.name:
            cause = f"uses the atlas {source.atlas.name}, but {sources[0].name} uses {first.atlas.name}."
            raise problem(source.path, cause, "Average brains of one atlas.")
    voxel_um = get_working_voxel_um(first.atlas)
    readers = [partial(read_sample, source._brain, silent) for source in sources]
    image, misfits = average_brains(readers, voxel_um, unit_um(first.atlas), rounds, progress)
    if misfits:
        fix = "Check its orientation and voxel size by registering it to the atlas, or leave it out."
        raise problem(sources[misfits[0]].path, "does not match the other brains.", fix)
    record, directory = first.state.atlas, sources[0]._atlas_dir
    if directory is None and record.directory:
        directory = first.store.folder / record.directory
    description = first.store.folder / record.source
    with create_project(folder, description if description.is_file() else record.source, atlas_dir=directory) as new:
        values = np.clip(1000 + 8000 * image, 0, 65535).astype(np.uint16)
        modality = get_volume(first).modality
        new.set_volume(values, orientation="asl", voxel_um=[voxel_um] * 3, modality=modality, progress=progress)
        new.register_volume(progress=progress)
    return new
