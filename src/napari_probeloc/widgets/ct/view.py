"""What the CT widget shows in the viewer."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...geometry import affine, polyline
from ...geometry.plane_cuts import cut_plane
from ...layers.ct.solids import ct_solids
from ...layers.pictures.atlas_renderer import AtlasPainter
from ...layers.pictures.canvas import Mark, PictureCanvas
from ...layers.solids import LayerData
from ...project.routes.ct.plane import CtPlane
from ...project.routes.ct.registration import Scan, scan_of
from ...project.routes.volume.volume_map import open_levels, saved_volume, volume_warp
from ...project.saved.probe_records import Track
from ...project.state.brain import Brain
from ...project.state.histology import ImageBlock
from ...support.errors import ProbelocError
from ...support.progress import Progress

BORDERS, LABELS, ALONE = "Atlas borders", "Atlas labels", "CT alone"
LEGEND = "Green is bone, and blue is cement or the holder. Red metal and yellow paint are kept out of the fit."
_MATERIALS = np.array(
    [(0, 0, 0, 0), (60, 220, 90, 110), (70, 130, 255, 110), (255, 60, 60, 170), (255, 230, 0, 130)], np.uint8
)
_MOST_VOXELS = 2e8


@dataclass(frozen=True, eq=False)
class CtView:
    """`scan` is None if no bone was found in it. `reference` is the atlas's chosen image."""

    block: ImageBlock
    painter: AtlasPainter
    scan: Scan | None
    materials: np.ndarray | None
    reference: ImageBlock | None
    solids: list[LayerData]

    @classmethod
    def read(
        cls, brain: Brain, earlier: "CtView | None", contrast: str, regions: list[str] | None, progress: Progress
    ) -> "CtView":
        """With `regions`, for 3D."""
        report, atlas = partial(progress, "Reading the scan"), brain.atlas
        levels = open_levels(brain, saved_volume(brain).anatomy)
        block = (
            earlier.block
            if earlier
            else ImageBlock.read(levels, None, _MOST_VOXELS, saved_volume(brain).shown_percentiles, report)
        )
        try:
            scan = scan_of(brain, progress)
        except ProbelocError:  # the scan is still worth seeing, and fitting it tells the cause
            scan = None
        reference = None
        if contrast in atlas.reference_names:
            image = np.ascontiguousarray(atlas.reference(contrast))
            white = float(np.percentile(image[::4, ::4, ::4], 99.7))
            reference = ImageBlock(image, affine.scaling(1 / atlas.voxel_um), (0, max(white, 1e-9)))
        solids = ct_solids(brain, scan, regions) if scan and regions is not None else []
        painter = earlier.painter if earlier else AtlasPainter(atlas)
        return cls(block, painter, scan, scan.head.label_materials() if scan else None, reference, solids)

    def draw(self, canvas: PictureCanvas, brain: Brain, plane: CtPlane, contrast: str, *, materials: bool) -> None:
        limits, over = self.block.limits, np.zeros((*plane.shape, 4), np.uint8)
        if self.scan is not None:
            soft, bone = self.scan.head.greys.soft, self.scan.head.greys.bone
            limits = (soft - 0.5 * (bone - soft), soft + 5 * (bone - soft))
        canvas.show_picture(
            "CT", self.block.cut(plane.nodes, plane.shape), (0, 0), plane.step_um, contrast_limits=limits
        )
        if brain.is_mapped("volume") and contrast != ALONE:
            over = self._atlas(volume_warp(brain).forward(plane.nodes), plane.shape, contrast)
        if materials and self.scan is not None and self.materials is not None:
            index = affine.apply(np.linalg.inv(self.scan.to_voxels), plane.nodes) / self.scan.head.voxel_um
            kinds = cut_plane(self.materials, index, plane.shape, smooth=False)
            over[kinds > 0] = _MATERIALS[kinds[kinds > 0]]
        canvas.show_quickly("atlas", over, plane.step_um)

    def _atlas(self, positions: np.ndarray, shape: tuple[int, int], contrast: str) -> np.ndarray:
        if self.reference is not None:
            level = np.clip(self.reference.cut(positions, shape) / self.reference.limits[1], 0, 1)
            return (level[..., None] * [0, 0, 0, 190] + [255, 170, 60, 0]).astype(np.uint8)
        picture = self.painter.paint(positions, shape, "labels" if contrast == LABELS else "outlines")
        picture[..., 3] //= 2
        return picture

    def draw_marks(
        self, canvas: PictureCanvas, brain: Brain, plane: CtPlane, chosen: Track | None, stroke: np.ndarray, label: str
    ) -> None:
        """Electrodes show where they are near the plane. `stroke` is the ruler, or the brush's path."""
        near_um, lines = plane.brain_um / 30, []
        marks = [Mark(world, label=letter) for world, letter in plane.edges()]
        for track in (track for track in brain.state.tracks if brain.tip_evidence(track) and brain.can_place(track)):
            line = polyline.densify(brain.trajectory(track).vertices, near_um / 2)
            world, behind_um = plane.to_world(volume_warp(brain).inverse(line))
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
