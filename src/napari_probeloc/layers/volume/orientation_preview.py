"""A small picture of a volume as an orientation would turn it, above the atlas in the same three planes."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...atlas.atlas import Atlas
from ...atlas.working import WorkingImage, make_working_atlas
from ...geometry.orientation import Orientation
from ...geometry.planes import PLANE_AXES
from ...images.downsampling import block_mean
from ...images.stack import Stack
from ...support.progress import Progress, Report
from ...volumes.preprocessing import Sample
from ...volumes.reference import Reference
from ...volumes.registration import suggest_orientation

_MOST_ALONG, _TILE = 140, 170


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """Every nth plane of a volume, shrunk by `factors`; and the atlas."""

    values: np.ndarray
    factors: np.ndarray
    atlas: WorkingImage

    @classmethod
    def read(cls, stack: Stack, atlas: Atlas, report: Report) -> "Thumbnail":
        factors, planes = -(-np.array(stack.shape) // _MOST_ALONG), []
        for plane in range(factors[0] // 2, stack.shape[0], factors[0]):
            report(plane / stack.shape[0])
            planes.append(block_mean(np.nan_to_num(stack.read(plane, plane + 1)), [1, *factors[1:]]))
        return cls(np.concatenate(planes), factors, make_working_atlas(atlas))

    def upright(self, voxel_um: np.ndarray, orientation: Orientation) -> WorkingImage:
        values = np.ascontiguousarray(orientation.upright(self.values))
        return WorkingImage(values, orientation.reorder(voxel_um * self.factors), np.eye(4))

    def picture(self, voxel_um: np.ndarray, orientation: Orientation) -> np.ndarray:
        """Grey bytes. Both rows have one scale, so a wrong voxel size shows too."""
        images = (self.upright(voxel_um, orientation), self.atlas)
        step_um = max(float((image.voxel_um * image.values.shape).max()) for image in images) / _TILE
        return np.block([[_tile(image, axes, step_um) for axes in PLANE_AXES.values()] for image in images])

    def likeliest(self, voxel_um: np.ndarray, atlas: Atlas, progress: Progress) -> str:
        """Its left or right is arbitrary."""
        given = Orientation("asl")
        return suggest_orientation(
            Sample.from_image(self.upright(voxel_um, given)), given, Reference.from_atlas(atlas), progress
        )


def _tile(image: WorkingImage, axes: list[int], step_um: float) -> np.ndarray:
    turned = image.values.transpose(axes)
    plane, scale = (
        turned[round(len(turned) * (0.42 if axes[0] == 2 else 0.5))],
        step_um / image.voxel_um[axes[1:]],
    )
    low, high = np.percentile(image.values[::3, ::3, ::3], [2, 99.5])
    plane = np.clip((plane - low) / max(high - low, 1e-9), 0, 1)
    tile = ndimage.affine_transform(
        plane, scale, np.array(plane.shape) / 2 - scale * _TILE / 2, (_TILE, _TILE), order=1
    )
    return (255 * tile**0.7).astype(np.uint8)
