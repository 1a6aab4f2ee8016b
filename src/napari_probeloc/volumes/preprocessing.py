"""Preprocessing of a brain: a small upright copy with normalised intensities, and its tissue mask.

The mask is Otsu's threshold (1979, "A threshold selection method from gray-level histograms") on the square root of the
intensity, with its holes filled.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from ..atlas.working import WorkingImage
from ..geometry import affine
from ..geometry.masks import fill_holes
from ..geometry.orientation import Orientation
from ..images.downsampling import block_mean, downsample
from ..images.pyramid import Level, choose_level
from ..support import Floats, Floats32, Mask, ProbelocError, Progress, map_slabs
from .blurring import blur_slightly
from .cut_faces import CutFace, find_cut_faces, mask_uncut

_TISSUE_POINTS = 2000  # enough to measure a mean distance or an extent, chosen by hand
_MAX_BRIGHTNESS = 2.0  # times the tissue's 90th percentile; in whole test brains, the 99.5th is up to 1.85 times that


@dataclass(frozen=True, eq=False)
class Sample:
    """A brain with its background at 0 and its tissue near 1. Its positions are micrometres from its first voxel.

    `cuts` are the faces beyond which the image is ignored. The darkness there says nothing about the brain, and must
    not be taken for its surface.
    """

    image: WorkingImage
    tissue: Mask
    cuts: tuple[CutFace, ...] = ()
    _images: dict[tuple[float, ...], WorkingImage] = field(default_factory=dict)
    _masks: dict[tuple[float, ...], Floats32] = field(default_factory=dict)
    _uncut: dict[tuple[float, ...], Floats32] = field(default_factory=dict)

    @classmethod
    def from_image(cls, image: WorkingImage) -> "Sample":
        values, tissue = normalize_tissue(image.values)
        return cls(WorkingImage(values, image.voxel_um, image.to_source), tissue)

    @property
    def to_scan(self) -> Floats:
        """The matrix from its positions to the scan's voxels."""
        return np.asarray(self.image.to_source @ affine.scaling(1 / self.image.voxel_um))

    @cached_property
    def tissue_um3(self) -> float:
        return float(self.tissue.sum() * np.prod(self.image.voxel_um))

    @cached_property
    def tissue_points_um(self) -> Floats:
        """Positions that are spread evenly through the tissue."""
        step = max(1, int(np.cbrt(np.count_nonzero(self.tissue) / _TISSUE_POINTS)))
        return np.asarray(np.argwhere(self.tissue[::step, ::step, ::step]) * step * self.image.voxel_um)

    @cached_property
    def tissue_brightness(self) -> float:
        return float(np.median(self.image.values[::2, ::2, ::2][self.tissue[::2, ::2, ::2]])) + 1e-6

    @cached_property
    def flat_faces(self) -> list[CutFace]:
        """The faces at which the brain may have been cut."""
        return find_cut_faces(self.image.values, self.tissue, self.image.voxel_um)

    def with_cuts(self, faces: Iterable[CutFace]) -> "Sample":
        return replace(self, cuts=tuple(face for face in faces if not face.is_image_edge), _uncut={})

    def downsample(self, voxel_um: Floats) -> WorkingImage:
        """Return a cached copy that is as blurred as a smoothed reference with such voxels.

        Its `to_source` takes its indices to this brain's positions.
        """
        key = tuple(voxel_um.tolist())
        if key not in self._images:
            factors, sigma = self._plan_reduction(voxel_um)
            step_um = factors * self.image.voxel_um
            values = blur_slightly(block_mean(self.image.values, factors), sigma)
            to_source = affine.scaling(step_um, (step_um - self.image.voxel_um) / 2)
            self._images[key] = WorkingImage(values, step_um, to_source)
        return self._images[key]

    def downsample_tissue(self, voxel_um: Floats) -> Floats32:
        """Return the fraction of each voxel that is tissue, on the grid of `downsample`."""
        key = tuple(voxel_um.tolist())
        if key not in self._masks:
            factors, sigma = self._plan_reduction(voxel_um)
            fraction = block_mean(self.tissue, factors)
            self._masks[key] = ndimage.gaussian_filter(fraction, sigma) if factors.min() > 2 else fraction
        return self._masks[key]

    def downsample_uncut(self, voxel_um: Floats) -> Floats32 | None:
        """Return 0 beyond a cut and 1 elsewhere, on the grid of `downsample`, or None if there are no cuts."""
        key = tuple(voxel_um.tolist())
        if self.cuts and key not in self._uncut:
            grid = self.downsample(voxel_um)
            axes_um = [o + np.arange(n) * v for o, n, v in zip(grid.to_source[:3, 3], grid.values.shape, grid.voxel_um)]
            blur_um = max(voxel_um.max(), self.image.voxel_um.max())
            self._uncut[key] = mask_uncut(self.cuts, axes_um, blur_um).astype(np.float32)
        return self._uncut.get(key)

    def _plan_reduction(self, voxel_um: Floats) -> tuple[Floats, Floats]:
        """Choose the sides of a block to average, and the Gaussian sigma that is still needed after it."""
        factors = np.maximum(voxel_um // (1.4 * self.image.voxel_um), 1)
        return factors, np.sqrt(np.maximum((0.7 * voxel_um / (factors * self.image.voxel_um)) ** 2 - 0.2, 0.1))


def read_working_image(
    levels: list[Level], voxel_um: Floats, orientation: Orientation, wanted_um: float, progress: Progress
) -> WorkingImage:
    """Read an upright copy of a pyramid, with voxels of about `wanted_um`."""
    level = choose_level(levels, voxel_um, wanted_um)
    factors = np.maximum(np.round(wanted_um / (voxel_um * level.factors)), 1).astype(int)
    values = downsample(level.array, factors, lambda done: progress("Reading the brain", done))
    from_upright = np.linalg.inv(orientation.matrix(values.shape, np.ones(3)))
    to_source = level.to_full @ Level(values, factors).to_full @ from_upright
    upright = np.ascontiguousarray(orientation.upright(values))
    return WorkingImage(upright, orientation.reorder(voxel_um * level.factors * factors), to_source)


def resample_onto(grid: WorkingImage, image: WorkingImage) -> WorkingImage:
    """Put an image on another's grid. Two channels' working copies differ if their pyramids do."""
    matrix = np.linalg.inv(image.to_source) @ grid.to_source
    if image.values.shape == grid.values.shape and np.allclose(matrix, np.eye(4)):
        return image
    values = ndimage.affine_transform(image.values, matrix, output_shape=grid.values.shape, order=1, mode="nearest")
    return WorkingImage(values, grid.voxel_um, grid.to_source)


def normalize_tissue(values: Floats32) -> tuple[Floats32, Mask]:
    """Return the image with its background at 0 and bright spots capped at 1, and a mask of the tissue."""
    smooth = blur_slightly(block_mean(values, [2, 2, 2]), np.full(3, 0.8))
    low, high = np.percentile(smooth, [2, 98])
    if not high > low:
        raise ProbelocError("The anatomy image is blank: nearly all its voxels are equal.\nCheck the file and channel.")
    # The square root keeps dim tissue above the threshold.
    flattened = np.sqrt(np.clip(smooth - low, 0, high - low))
    tissue = fill_holes(flattened > threshold_otsu(flattened.ravel()))
    background = np.median(smooth[~tissue]) if not tissue.all() else low
    bright, top = np.percentile(values[::2, ::2, ::2][tissue], [90, 99.5])
    if bright > background:  # in a part of a brain, bright spots can be more than the top half percent
        top = min(top, background + _MAX_BRIGHTNESS * (bright - background))
    mask = tissue.repeat(2, 2).repeat(2, 1).repeat(2, 0)[tuple(map(slice, values.shape))]
    scaled = np.empty(values.shape, np.float32)

    def scale_planes(start: int, stop: int) -> None:
        for plane, out in zip(values[start:stop], scaled[start:stop]):
            np.clip((plane - np.float32(background)) / np.float32(max(top - background, 1e-9)), -0.1, 1, out=out)

    map_slabs(scale_planes, len(values), values.size)
    return scaled, mask
