"""This module exports a project in any known format."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from ...project.api.project import Project, as_project
from ...project.state.arguments import AnyPath
from ...support import ProbelocError, Progress, problem, silent, suggestion
from ..ownership import list_inputs, refuse_inputs
from .brainglobe import make_brainglobe_files
from .figures import make_figure_files
from .files import ExportJob, Files, write_files
from .ibl import make_ibl_files
from .images import make_image_files
from .nwb import make_nwb_files
from .quicknii import make_quicknii_files
from .sorters import make_phy_files
from .upf import make_upf_files

# By the name that `to` takes: the label in the export form, and the function that makes the files.
FORMATS: dict[str, tuple[str, Callable[[ExportJob], Files]]] = {
    "upf": ("Universal Probe Finder", make_upf_files),
    "ibl": ("IBL's alignment tool", make_ibl_files),
    "brainglobe": ("brainglobe-segmentation and brainrender", make_brainglobe_files),
    "nwb": ("NWB", make_nwb_files),
    "phy": ("Phy's cluster columns", make_phy_files),
    "quicknii": ("QuickNII and VisuAlign", make_quicknii_files),
    "ome-zarr": ("Registered images as OME-Zarr", partial(make_image_files, ending=".ome.zarr")),
    "tiff": ("Registered images as TIFF", partial(make_image_files, ending=".ome.tif")),
    "figures": ("The report's figures as SVG and PDF", make_figure_files),
}


def export(
    project: Project | AnyPath,
    to: str,
    out: AnyPath,
    *,
    probes: str | Iterable[str] | None = None,
    into: AnyPath | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> list[Path]:
    """Write a project's results for another tool.

    All the files are made before any is put in its place. docs/exchange.md describes each format.

    Parameters
    ----------
    project : Project or str or path-like
        An open project, or a NAME.probeloc folder.
    to : str
        The format, in any letter case: "upf" (Universal Probe Finder), "ibl" (IBL's alignment tool), "brainglobe"
        (brainglobe-segmentation and brainrender), "nwb", "phy" (a table of each cluster's region), "quicknii" (QuickNII
        and VisuAlign), "ome-zarr" or "tiff" (the registered images), or "figures" (the report's, as SVG and PDF).
        "upf" and "ibl" need the Allen mouse atlas.
    out : str or path-like
        The folder to write into. For "upf", "nwb" and "quicknii" it may instead name a .mat, .nwb or .json file.
    probes : str or iterable of str, optional
        The names of the probes to export. By default all are exported.
    into : str or path-like, optional
        For "nwb" only: your own NWB file, of which a copy is written with the positions added. By default a new file
        is written, which holds only the electrodes.
    overwrite : bool, default False
        Whether files that exist may be replaced. A file that the project was made from is never replaced.
    progress : callable, optional
        Called with the name of the current step and the fraction of it that is done. It may raise `Cancelled`.
        By default nothing is reported.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Raises
    ------
    ProbelocError
        If the format or a probe is unknown, the project lacks what the format needs, a file exists and `overwrite`
        is False, or a file is one of the project's inputs.

    Examples
    --------
    >>> probeloc.export("results/mouse12.probeloc", "ibl", "for_ibl", probes="probe00")
    >>> probeloc.export(project, "nwb", "with_positions.nwb", into="session.nwb")
    """
    if (kind := to.casefold()) not in FORMATS:
        raise ProbelocError(f'There is no format "{to}".\nChoose from {", ".join(FORMATS)}.{suggestion(to, FORMATS)}')
    if into is not None and kind != "nwb":
        raise problem(into, f"cannot take an export to {kind}.", "Only an NWB file can be copied with positions added.")
    opened = as_project(project)
    names = opened.probe_names if probes is None else [probes] if isinstance(probes, str) else list(probes)
    progress("Placing the sites", 0.0)
    chosen = [opened._brain.insertion(name).name for name in names]
    job = ExportJob(opened._brain, opened.results(), Path(out), chosen, None if into is None else Path(into), progress)
    files = FORMATS[kind][1](job)
    refuse_inputs(files, [*list_inputs(job.brain.store, job.brain.state), *filter(None, [job.into])])
    return write_files(files, overwrite=overwrite)
