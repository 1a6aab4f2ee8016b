"""The widgets that show a 3D image share this base, the reading of the image and the sentence on its fit."""

from ...project.routes.registry import find_voxel_grid
from ...project.routes.volume.volume_map import get_volume, get_volume_map, open_levels
from ...project.state.brain import Brain
from ...project.state.histology import ImageBlock
from ...support import Report
from ..common.picture_dock import PictureDock

_MOST_VOXELS = 2e8  # of a whole image in memory; chosen by hand, to suit a laptop


class VolumeDock(PictureDock):
    EMPTY = 'Open a project and add its brain image in "Project and probes" first.'

    def can_show(self, brain: Brain) -> bool:
        return find_voxel_grid(brain) is not None


def read_whole_anatomy(brain: Brain, report: Report) -> ImageBlock:
    volume = get_volume(brain)
    return ImageBlock.from_pyramid(
        open_levels(brain, volume.anatomy), None, _MOST_VOXELS, volume.shown_percentiles, report
    )


def describe_fit(brain: Brain, advice: str = "") -> str:
    mapping = get_volume_map(brain)
    doubts = "".join(f" Check: {doubt}." for doubt in mapping.doubts)
    return " ".join([f"{brain.state.name}: {mapping.summary}.{doubts}{advice}", *mapping.notes])
