"""The atlases that other tools' files assume."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support.errors import problem
from .atlas import Atlas
from .contrast import is_allen_space

ALLEN, WAXHOLM = "the Allen mouse atlas", "the Waxholm rat atlas"


@dataclass(frozen=True)
class Grid:
    """Voxels that grow right, anterior and dorsal, as QuickNII's do. `shape` is in the order (ap, dv, ml)."""

    shape: tuple[int, int, int]
    voxel_um: float

    @property
    def to_atlas(self) -> np.ndarray:
        rows = [[0, -1, 0, self.shape[0] - 1], [0, 0, -1, self.shape[1] - 1], [1, 0, 0, 0]]
        return np.vstack([self.voxel_um * np.array(rows), [0, 0, 0, 1]])


GRIDS = {ALLEN: Grid((528, 320, 456), 25.0), WAXHOLM: Grid((1024, 512, 512), 39.0625)}


def space_of(atlas: Atlas) -> str:
    is_waxholm = np.allclose(atlas.size_um, (40_000, 20_000, 20_000), rtol=0.005)
    return ALLEN if is_allen_space(atlas) else WAXHOLM if is_waxholm else atlas.name


def space_named(name: str) -> str:
    """From a BrainGlobe, QuickNII or Universal Probe Finder name."""
    folded = name.casefold()
    if folded.startswith(("allen_mouse_", "kim_mouse_", "aba_mouse_ccfv3", "allen-ccf")) and "bluebrain" not in folded:
        return ALLEN
    return WAXHOLM if folded.startswith(("whs_sd_rat", "whs_rat", "sprague-dawley")) else name


def other_way(positions: np.ndarray, atlas: Atlas) -> np.ndarray:
    """Between our third axis, which grows rightward, and BrainGlobe's.

    The first voxel of one is the other's last; but Allen's coarser grids are symmetric about a line half a voxel on.
    """
    sample = atlas.labels[::6, ::6]
    plain, shifted = (np.mean(sample == np.roll(sample[..., ::-1], by, axis=2)) for by in (0, 1))
    is_shifted = atlas._is_right is None and shifted > plain
    return positions * [1, 1, -1] + [0, 0, atlas.size_um[2] - atlas.voxel_um[2] * (not is_shifted)]


def check_space(file: Path, made_in: str | None, atlas: Atlas) -> None:
    """Resolutions of one BrainGlobe atlas share their space."""
    space = space_of(atlas)
    if made_in not in (None, space) and str(made_in).rpartition("_")[0] != (space.rpartition("_")[0] or None):
        raise problem(file, f"lies in {made_in}, not in {atlas.name}.", "Use that atlas.")


def quicknii_grid(where: object, atlas: Atlas) -> np.ndarray:
    if space_of(atlas) not in GRIDS:
        raise problem(where, f"cannot be in {atlas.name}.", f"QuickNII's files are for {' or '.join(GRIDS)}.")
    return GRIDS[space_of(atlas)].to_atlas
