"""Draw the CT widget's pictures in the viewer: a plane through the scan, the atlas over it, and the electrodes."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...geometry import affine, polyline
from ...geometry.plane_cuts import cut_plane
from ...layers.ct.surfaces import make_ct_layers
from ...layers.pictures.atlas_renderer import AtlasRenderer
from ...layers.pictures.canvas import Mark, PictureCanvas
from ...layers.surfaces import LayerData
from ...project.routes.ct.plane import CtPlane
from ...project.routes.ct.registration import SegmentedScan, read_segmented_scan
from ...project.routes.volume.volume_map import get_volume_warp
from ...project.saved import Track
from ...project.state.brain import Brain
from ...project.state.histology import ImageBlock
from ...support import Floats, ProbelocError, Progress
from ..volume.base import read_whole_anatomy

BORDERS, LABELS, ALONE = "Atlas borders", "Atlas labels", "CT alone"
LEGEND = "Green is bone, and blue is cement or the holder. Red metal and yellow paint are kept out of the fit."
# The RGBA colours of the material labels: nothing, bone, cement, metal and paint.
_MATERIALS = np.array(
    [(0, 0, 0, 0), (60, 220, 90, 110), (70, 130, 255, 110), (255, 60, 60, 170), (255, 230, 0, 130)], np.uint8
)


def list_electrodes(brain: Brain | None) -> list[Track]:
    """List the tracks whose very tips show in the images, and that have a position."""
    tracks = brain.state.tracks if brain else ()
    return [track for track in tracks if brain and brain.tip_evidence(track) and brain.can_place(track)]


@dataclass(frozen=True, eq=False)
class CtView:
    """What was read for drawing. `scan` is None if no bone was found, and `reference` is the chosen atlas image."""

    block: ImageBlock
    renderer: AtlasRenderer
    scan: SegmentedScan | None
    materials: np.ndarray | None
    reference: ImageBlock | None
    solids: list[LayerData]

    @classmethod
    def read(
        cls, brain: Brain, earlier: "CtView | None", contrast: str, regions: list[str] | None, progress: Progress
    ) -> "CtView":
        """Read the scan, reusing what `earlier` holds. With `regions`, also make the surfaces for the 3D view."""
        atlas = brain.atlas
        block = earlier.block if earlier else read_whole_anatomy(brain, partial(progress, "Reading the scan"))
        try:
            scan = read_segmented_scan(brain, progress)
        except ProbelocError:  # the scan is still worth seeing, and fitting it tells the cause
            scan = None
        reference = None
        if contrast in atlas.reference_names:
            image = np.ascontiguousarray(atlas.reference(contrast))
            white = float(np.percentile(image[::4, ::4, ::4], 99.7))
            reference = ImageBlock(image, affine.scaling(1 / atlas.voxel_um), (0, max(white, 1e-9)))
        solids = make_ct_layers(brain, scan, regions) if scan and regions is not None else []
        renderer = earlier.renderer if earlier else AtlasRenderer(atlas)
        return cls(block, renderer, scan, scan.head.label_materials() if scan else None, reference, solids)

    def draw(self, canvas: PictureCanvas, brain: Brain, plane: CtPlane, contrast: str, *, materials: bool) -> None:
        limits, over = self.block.limits, np.zeros((*plane.shape, 4), np.uint8)
        if self.scan is not None:
            soft, bone = self.scan.head.greys.soft, self.scan.head.greys.bone
            limits = (soft - 0.5 * (bone - soft), soft + 5 * (bone - soft))
        canvas.show_picture(
            "CT", self.block.cut(plane.nodes, plane.shape), (0, 0), plane.step_um, contrast_limits=limits
        )
        if brain.is_mapped("volume") and contrast != ALONE:
            over = self._render_atlas(get_volume_warp(brain).forward(plane.nodes), plane.shape, contrast)
        if materials and self.scan is not None and self.materials is not None:
            index = affine.apply(np.linalg.inv(self.scan.to_voxels), plane.nodes) / self.scan.head.voxel_um
            kinds = cut_plane(self.materials, index, plane.shape, smooth=False)
            over[kinds > 0] = _MATERIALS[kinds[kinds > 0]]
        canvas.show_quickly("atlas", over, plane.step_um)

    def _render_atlas(self, positions: Floats, shape: tuple[int, int], contrast: str) -> NDArray[np.uint8]:
        if self.reference is not None:
            level = np.clip(self.reference.cut(positions, shape) / self.reference.limits[1], 0, 1)
            return np.asarray(level[..., None] * [0, 0, 0, 190] + [255, 170, 60, 0]).astype(np.uint8)
        picture = self.renderer.render(positions, shape, "labels" if contrast == LABELS else "outlines")
        picture[..., 3] //= 2
        return picture

    def draw_marks(
        self, canvas: PictureCanvas, brain: Brain, plane: CtPlane, chosen: Track | None, stroke: Floats, label: str
    ) -> None:
        """Draw the electrodes where they are near the plane, and `stroke`, which is the ruler or the brush's path."""
        near_um, lines = plane.brain_um / 30, []
        marks = [Mark(world, label=letter) for world, letter in plane.list_side_labels()]
        for track in list_electrodes(brain):
            line = polyline.densify(brain.trajectory(track).vertices, near_um / 2)
            world, behind_um = plane.to_world(get_volume_warp(brain).inverse(line))
            is_near = np.abs(behind_um) < near_um
            if is_near.sum() > 1:
                lines.append((world[is_near], f"{track.color}90"))
            if is_near[-1]:
                marks.append(Mark(world[-1], track.color, near_um * (1.5 if track == chosen else 0.9)))
                marks.append(Mark(world[-1] + [1.6 * near_um, 0], label=track.name))
        if len(stroke) > 1:
            lines.append((stroke, "#ff9f1a"))
            marks.append(Mark(stroke[-1] - [near_um, 0], label=label))
        canvas.show_lines(lines, near_um / 8)
        canvas.show_marks(marks)
