"""This module defines `Atlas`: labelled voxels with their regions, reference images and bregma."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..support import Floats, Integers, Mask, ProbelocError, suggestion
from ..support.array_cache import Arrays, recall_arrays
from .regions import Regions

# Both are (ap, dv, ml). The Allen CCF defines no bregma, so this is the International Brain Laboratory's estimate.
ALLEN_BREGMA_UM = (5400.0, 332.0, 5739.0)
ALLEN_SIZE_UM = (13200.0, 8000.0, 11400.0)  # the extent of the CCFv3 arrays, at every resolution
WAXHOLM_SIZE_UM = (40000.0, 20000.0, 20000.0)  # 1024 × 512 × 512 voxels of 39.0625 µm


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """A brain atlas: labelled voxels with their regions, reference images and bregma. Get one from `load_atlas`.

    A position is (ap, dv, ml) in µm along the last axis of an array. The axes grow posterior, ventral and to the
    animal's right, and the centre of voxel `i` lies at `i * voxel_um`. In the Allen mouse atlas this is the frame of
    the Allen CCF.

    Attributes
    ----------
    name : str
        The atlas's name, such as "allen_mouse_25um".
    version : str
        BrainGlobe's version. For an atlas read from your own files, it is a digest of the label file, its orientation
        and its voxel size.
    labels : numpy.ndarray of int
        The region id of each voxel, with the axes (ap, dv, ml). 0 is outside the brain.
    voxel_um : numpy.ndarray of float
        The size of a voxel along (ap, dv, ml), in µm.
    regions : Regions
        The table of regions, and their hierarchy.
    midline_um : float
        The ml position at which the hemispheres meet, in µm.
    bregma_um : numpy.ndarray of float or None
        The position of bregma in µm, or None where it is not known. The Allen CCF defines none, so the International
        Brain Laboratory's estimate, (5400, 332, 5739), is used there. A project's atlas has the one that was chosen
        with `Project.set_bregma`.
    citation : str
        The publication to cite for the atlas. It may be empty.

    Examples
    --------
    >>> atlas = probeloc.load_atlas("allen_mouse_25um")
    >>> position_um = [7400, 1332, 3499]
    >>> region = atlas.regions[int(atlas.region_ids(position_um))]
    >>> atlas.hemispheres([position_um]).tolist()
    ['left']
    >>> atlas.from_bregma(position_um).tolist()
    [-2000.0, 1000.0, -2240.0]
    """

    name: str
    version: str
    labels: Integers
    voxel_um: Floats
    regions: Regions
    midline_um: float
    bregma_um: Floats | None = None
    citation: str = ""
    _references: Mapping[str, Callable[[], np.ndarray]] = field(default_factory=dict)
    _with_skull: frozenset[str] = frozenset()  # the names of the reference images that show the whole head
    _is_right: Mask | None = None  # for an atlas whose hemispheres do not meet in a plane
    _is_allen_space: bool = False
    _loaded: dict[str, np.ndarray] = field(default_factory=dict)
    _is_lopsided: bool = False  # BrainGlobe calls it symmetric, but its labels are not, so it was flipped
    _is_mirrored: bool = False  # it is a project's copy of such an atlas, which an earlier release did not flip
    _bregma_name: str = ""  # of a bregma that was chosen in place of that of `_original`
    _original: "Atlas | None" = None

    def __repr__(self) -> str:
        return f"<Atlas {self.name} {self.version}, {len(self.regions)} regions>"

    @property
    def size_um(self) -> Floats:
        """The extent of the label array along (ap, dv, ml), in µm."""
        return self.voxel_um * np.array(self.labels.shape, np.float64)

    @property
    def reference_names(self) -> tuple[str, ...]:
        """The names of the reference images: first those of the brain alone, then those with the skull."""
        return tuple(sorted(self._references, key=lambda name: name in self._with_skull))

    def reference(self, name: str | None = None) -> np.ndarray:
        """Return a reference image, which is read on first use and then kept in memory.

        Parameters
        ----------
        name : str, optional
            One of `reference_names`. By default, the first.

        Returns
        -------
        numpy.ndarray
            The image, on the same grid as `labels`. It is shared, so copy it before you change it.

        Raises
        ------
        ProbelocError
            If the atlas has no such image, or its file cannot be read.
        """
        if not self._references:
            raise ProbelocError(
                f"The atlas {self.name} has no reference image.\nAdd a [[reference]] to its description."
            )
        name = name or self.reference_names[0]
        if name not in self._references:
            fix = f"Choose from {', '.join(self.reference_names)}.{suggestion(name, self.reference_names)}"
            raise ProbelocError(f'The atlas {self.name} has no reference image "{name}".\n{fix}')
        if name not in self._loaded:
            self._loaded[name] = self._references[name]()
        return self._loaded[name]

    def region_ids(self, positions_um: ArrayLike) -> NDArray[np.int64]:
        """Look up the region at each position, from the nearest voxel.

        BrainGlobe's tools round down to a voxel instead, so near a border they may name the neighbouring region.

        Parameters
        ----------
        positions_um : array_like of float, shape (..., 3)
            Atlas positions, as (ap, dv, ml) in µm.

        Returns
        -------
        numpy.ndarray of int64, shape (...)
            The region ids. They are 0 outside the brain, outside the array, and for NaN.

        Raises
        ------
        ProbelocError
            If the last axis does not have three values.
        """
        index, inside = self._find_voxels(positions_um)
        return np.where(inside, self.labels[index], 0).astype(np.int64)

    def hemispheres(self, positions_um: ArrayLike) -> NDArray[np.str_]:
        """Tell on which side of the animal each position lies.

        Parameters
        ----------
        positions_um : array_like of float, shape (..., 3)
            Atlas positions, as (ap, dv, ml) in µm.

        Returns
        -------
        numpy.ndarray of str, shape (...)
            "left" or "right", or "" where ml is NaN. The midline itself counts as right. Within the brain of an
            asymmetric BrainGlobe atlas, the atlas's own map of the hemispheres decides.
        """
        ml = np.asarray(positions_um, float)[..., 2]
        right = ml >= self.midline_um
        if self._is_right is not None:
            index, inside = self._find_voxels(positions_um)
            right = np.where(inside & (self.labels[index] != 0), self._is_right[index], right)
        return np.where(np.isnan(ml), "", np.where(right, "right", "left"))

    def from_bregma(self, positions_um: ArrayLike) -> Floats:
        """Convert atlas positions to offsets from bregma, along the atlas's own axes.

        These are not stereotaxic coordinates: the Allen atlas is larger than a living brain, and is not level with
        the skull. An in-vivo space corrects for both.

        Parameters
        ----------
        positions_um : array_like of float, shape (..., 3)
            Atlas positions, as (ap, dv, ml) in µm.

        Returns
        -------
        numpy.ndarray of float, shape (..., 3)
            The µm anterior of, below and to the right of bregma. The first axis grows the other way from ap.

        Raises
        ------
        ProbelocError
            If the atlas has no known bregma.
        """
        if self.bregma_um is None:
            fix = "Give its position as bregma in the study or with set_bregma, or work in atlas positions."
            raise ProbelocError(f"The atlas {self.name} has no known bregma.\n{fix}")
        return np.asarray((np.asarray(positions_um, float) - self.bregma_um) * [-1, 1, 1])

    def _find_voxels(self, positions_um: ArrayLike) -> tuple[tuple[Integers, ...], Mask]:
        """Return the nearest voxels' indices, which are 0 outside the array, and which positions are inside it."""
        positions = np.asarray(positions_um, float)
        if positions.shape[-1:] != (3,):
            raise ProbelocError(f"Positions have the shape {positions.shape}.\nGive (ap, dv, ml) along the last axis.")
        index = np.floor(positions / self.voxel_um + 0.5)
        inside = ((index >= 0) & (index < self.labels.shape)).all(axis=-1)
        return tuple(np.moveaxis(np.where(inside[..., None], index, 0).astype(np.intp), -1, 0)), inside

    @cached_property
    def _numbered(self) -> tuple[Integers, Integers]:
        """The ids in use, with 0 first, and the labels as indices into them: small enough to display and resample."""
        found = recall_arrays("numbers", self.labels.size, lambda: [self.labels], lambda: _number_labels(self.labels))
        return found["ids"], found["numbers"]


def list_fit_tags(atlas: Atlas) -> list[str]:
    """List what, besides its name and version, tells the atlas that a saved fit was made for."""
    return ["flipped"] if atlas._is_lopsided else []


def find_middle_voxel(labels: Integers) -> float:
    """Return the ml index halfway between the leftmost and the rightmost labelled voxel."""
    labelled = np.flatnonzero(labels.any(axis=(0, 1)))
    return float(labelled[0] + labelled[-1]) / 2


def _number_labels(labels: Integers) -> Arrays:
    # Labels come in long runs, so sorting one value for each run is far quicker than sorting every voxel.
    planes = (plane.ravel() for plane in labels)
    ids = np.unique(np.concatenate([np.unique(flat[_find_run_starts(flat)]) for flat in planes])).astype(np.int64)
    ids = np.r_[0, ids[ids != 0]]
    order = np.argsort(ids)
    numbers = np.empty(labels.shape, np.uint16 if len(ids) < 2**16 else np.uint32)
    for flat, out in zip(map(np.ravel, labels), numbers):
        starts = _find_run_starts(flat)
        indices = order[np.searchsorted(ids[order], flat[starts])]
        out.ravel()[:] = np.repeat(indices, np.diff(np.r_[starts, len(flat)]))
    return {"ids": ids, "numbers": numbers}


def _find_run_starts(values: Integers) -> Integers:
    """Return the index at which each run of equal values starts in a flat array."""
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
