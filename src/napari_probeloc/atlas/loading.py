"""This module finds and loads an atlas by its name, or by the path of its description."""

import re
from os import PathLike
from pathlib import Path
from weakref import WeakValueDictionary

from ..support import Progress, problem, silent
from . import brainglobe
from .atlas import Atlas
from .description import SHIPPED_DESCRIPTIONS, load_from_description
from .synthetic import SYNTHETIC_NAME, make_synthetic_atlas

# A BrainGlobe atlas is shared for as long as anything uses it, because it can take gigabytes.
_open_atlases: WeakValueDictionary[tuple[str, Path, str | None], Atlas] = WeakValueDictionary()


def load_atlas(
    name: str | PathLike[str], atlas_dir: str | PathLike[str] | None = None, *, progress: Progress = silent
) -> Atlas:
    """Load a brain atlas.

    A BrainGlobe atlas that is not on disk yet is downloaded whole. After that, nothing uses the network.

    Parameters
    ----------
    name : str or path-like
        A BrainGlobe name, such as "allen_mouse_25um"; the name of a shipped description, such as "waxholm_rat"; or
        the path of a TOML description of your own files. "synthetic_mouse_80um" is a made-up atlas for trying things
        out, which needs no files.
    atlas_dir : str or path-like, optional
        The BrainGlobe folder, by default the one that BrainGlobe itself uses. For a shipped description, it is the
        folder that holds the atlas's files, and is required.
    progress : callable, optional
        Called with the name of the current step and the fraction of it that is done. It may raise `Cancelled`, and
        an interrupted download is resumed next time. By default nothing is reported.

    Returns
    -------
    Atlas
        The atlas, with the axes (ap, dv, ml) whatever their order in its files. Of a BrainGlobe atlas, it is the
        newest version on disk.

    Raises
    ------
    ProbelocError
        If the atlas can be neither found nor downloaded, or its description or files are faulty.

    Examples
    --------
    >>> atlas = probeloc.load_atlas("synthetic_mouse_80um")
    >>> atlas.voxel_um.tolist()
    [80.0, 80.0, 80.0]
    >>> rat = probeloc.load_atlas("waxholm_rat", atlas_dir="atlases/waxholm")
    """
    return load_atlas_version(str(name), None if atlas_dir is None else Path(atlas_dir), None, progress)


def is_description_path(name: str) -> bool:
    return not re.fullmatch(r"\w[\w.-]*", name) or name.casefold().endswith(".toml")


def needs_download(name: str, atlas_dir: Path | None, version: str | None = None) -> bool:
    if name == SYNTHETIC_NAME or name in SHIPPED_DESCRIPTIONS or is_description_path(name):
        return False
    return not brainglobe.is_installed(name, atlas_dir or brainglobe.find_default_directory(), version)


def list_atlas_names(atlas_dir: Path | None) -> list[str]:
    """List the names to offer a user: the installed atlases, two common ones, and those that are shipped."""
    installed = brainglobe.list_installed_atlases(atlas_dir or brainglobe.find_default_directory())
    return list(
        dict.fromkeys([*installed, "allen_mouse_25um", "whs_sd_rat_39um", *SHIPPED_DESCRIPTIONS, SYNTHETIC_NAME])
    )


def load_atlas_version(name: str, atlas_dir: Path | None, version: str | None, progress: Progress) -> Atlas:
    """Load an atlas as `load_atlas` does. `version` chooses among the releases of a BrainGlobe atlas."""
    if name == SYNTHETIC_NAME:
        return make_synthetic_atlas()
    progress("Loading the atlas", 0.0)
    if is_description_path(name):
        return load_from_description(Path(name))
    if name in SHIPPED_DESCRIPTIONS:
        if atlas_dir is None:
            raise problem(name, "describes atlas files that you keep yourself.", "Give their folder with --atlas-dir.")
        return load_from_description(SHIPPED_DESCRIPTIONS[name], atlas_dir)
    directory = (atlas_dir or brainglobe.find_default_directory()).resolve()
    atlas = _open_atlases.get((name, directory, version))
    if atlas is None:
        atlas = brainglobe.load_brainglobe(name, directory, version, progress)
        _open_atlases[name, directory, version] = _open_atlases[name, directory, atlas.version] = atlas
    return atlas
