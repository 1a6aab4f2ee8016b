"""The images in the atlas's space, and the atlas's labels in the images' own."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from ...atlas.working import unit_um
from ...geometry import affine
from ...geometry.resample import resample
from ...images.pyramid import level_for
from ...images.pyramid_writing import write_level
from ...project.brain import Brain
from ...project.model import Channel, Section
from ...project.reslicing import Block
from ...project.section_stack import stacked_sections
from ...project.track_intensity import volume_channels
from ...support.errors import problem
from ...support.progress import Progress
from .files import Export, Files, file_stems

_STRIDE, _MOST_VOXELS = 4, 4e8
Image = tuple[np.ndarray, np.ndarray, np.ndarray]  # the values, their voxel size, and where the first voxel lies


def image_files(export: Export, ending: str) -> Files:
    brain, progress, made = export.brain, export.progress, dict[str, Callable[[], Image]]()
    if brain.is_mapped("volume"):
        channels = volume_channels(brain)
        for name, stem in file_stems(channels).items():
            made[f"{stem}_in_atlas"] = partial(_in_atlas, brain, channels[name], progress)
        made["atlas_in_sample"] = partial(_labels_in_volume, brain)
    elif brain.is_mapped("sections"):
        stacks, step_um = stacked_sections(brain.slides)
        made = {f"{name}_in_atlas": partial(_as_is, stack, step_um) for name, stack in stacks.items()}
        for name, stem in file_stems(section.name for section in brain.slides.placed).items():
            made[f"atlas_on_sections/{stem}"] = partial(_labels_on_section, brain, brain.slides.named(name))
    else:
        raise problem(brain.store.folder, "has no registered image.", "Add a brain or sections, and register them.")

    def write(number: int, make: Callable[[], Image], target: Path) -> None:
        progress("Writing the images", number / len(made))
        (write_level if ending == ".ome.zarr" else _write_tiff)(target, *make())

    return {export.out / f"{name}{ending}": partial(write, n, make) for n, (name, make) in enumerate(made.items())}


def _as_is(values: np.ndarray, step_um: float) -> Image:
    return values, np.full(3, step_um), np.zeros(3)


def _nodes(shape: tuple[int, ...]) -> np.ndarray:
    return affine.grid_points(np.array(shape) // _STRIDE + 2) * _STRIDE


def _in_atlas(brain: Brain, channel: Channel, progress: Progress) -> Image:
    atlas, levels = brain.atlas, brain.levels(channel)
    first = [level is level_for(levels, brain.volume.voxel_um, atlas.voxel_um.min()) for level in levels].index(True)
    block = Block.read(levels[first:], None, _MOST_VOXELS, (0, 100), partial(progress, "Reading the brain"))
    every = max(1, round(unit_um(atlas) / atlas.voxel_um.min()))
    nodes = affine.grid_points(np.array(atlas.labels.shape) // (every * _STRIDE) + 2) * every * _STRIDE * atlas.voxel_um
    index = affine.apply(block.to_index, brain.warp.inverse(nodes))
    return resample(block.values, index, every * _STRIDE, atlas.labels.shape, smooth=True), atlas.voxel_um, np.zeros(3)


def _labels_in_volume(brain: Brain) -> Image:
    """In the scan's own axes, at its coarsest level that loses none of the atlas's detail."""
    atlas, voxel_um, levels = brain.atlas, np.array(brain.volume.voxel_um), brain.levels(brain.volume.anatomy)
    least = level_for(levels, voxel_um, atlas.voxel_um.min()).factors.prod()
    fitting = (
        level
        for level in levels
        if level.factors.prod() >= least and np.prod(level.array.shape, dtype=float) <= _MOST_VOXELS
    )
    level = next(fitting, levels[-1])
    index = brain.warp.forward(affine.apply(level.to_full, _nodes(level.array.shape))) / atlas.voxel_um
    labels = resample(atlas.labels, index, _STRIDE, level.array.shape, smooth=False)
    return labels, voxel_um * level.factors, voxel_um * level.to_full[:3, 3]


def _labels_on_section(brain: Brain, section: Section) -> Image:
    """On the file's own pixels, or on every few of them if they are much finer than the atlas."""
    every = max(1, int(brain.atlas.voxel_um.min() / 2 // section.pixel_um))
    pixels = affine.grid_points(-(-np.array(section.shape) // every)) * every
    labels = brain.atlas.region_ids(brain.slides.positions(section, pixels)).astype(brain.atlas.labels.dtype)
    return labels[None], np.full(3, every * section.pixel_um), np.zeros(3)


def _write_tiff(target: Path, values: np.ndarray, voxel_um: np.ndarray, _: np.ndarray) -> None:
    sizes = {f"PhysicalSize{axis}": float(um) for axis, um in zip("ZYX", voxel_um)}
    options = {"ome": True, "bigtiff": values.nbytes > 2**31, "photometric": "minisblack", "compression": "zlib"}
    tifffile.imwrite(target, values, metadata={"axes": "ZYX"} | sizes, **options)
