"""Export a project in any known format."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from ...project.api.project import Project, as_project
from ...project.state.arguments import AnyPath
from ...support.errors import ProbelocError, problem, suggestion
from ...support.progress import Progress, silent
from .brainglobe import brainglobe_files
from .figures import figure_files
from .files import Export, Files, write_files
from .ibl import ibl_files
from .images import image_files
from .nwb import nwb_files
from .quicknii import quicknii_files
from .sorters import phy_files
from .upf import upf_files

FORMATS: dict[str, tuple[str, Callable[[Export], Files]]] = {
    "upf": ("Universal Probe Finder", upf_files),
    "ibl": ("IBL's alignment tool", ibl_files),
    "brainglobe": ("brainglobe-segmentation and brainrender", brainglobe_files),
    "nwb": ("NWB", nwb_files),
    "phy": ("Phy's cluster columns", phy_files),
    "quicknii": ("QuickNII and VisuAlign", quicknii_files),
    "ome-zarr": ("Registered images as OME-Zarr", partial(image_files, ending=".ome.zarr")),
    "tiff": ("Registered images as TIFF", partial(image_files, ending=".ome.tif")),
    "figures": ("The report's figures as SVG and PDF", figure_files),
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
    """Write the results for another tool into the folder `out`, and return the files. See docs/exchange.md.

    `to` is upf, ibl, brainglobe, nwb, phy, quicknii, ome-zarr, tiff or figures. `into` is an NWB file to copy.
    """
    if (kind := to.casefold()) not in FORMATS:
        raise ProbelocError(f'There is no format "{to}".\nChoose from {", ".join(FORMATS)}.{suggestion(to, FORMATS)}')
    if into is not None and kind != "nwb":
        raise problem(into, f"cannot take an export to {kind}.", "Only an NWB file can be copied with positions added.")
    opened = as_project(project)
    names = opened.probe_names if probes is None else [probes] if isinstance(probes, str) else list(probes)
    progress("Placing the sites", 0.0)
    chosen = [opened._brain.insertion(name).name for name in names]
    job = Export(opened._brain, opened.results(), Path(out), chosen, None if into is None else Path(into), progress)
    return write_files(FORMATS[kind][1](job), overwrite=overwrite)
