"""Keeps an atlas's block and contrasts in the user's cache, since every series in that plane needs the same ones."""

from ...atlas.atlas import Atlas
from ...atlas.contrast import list_brain_references, make_brain_image
from ...atlas.working import find_mirror_plane_um, unit_um
from ...geometry.planes import PLANE_AXES, Plane
from ...support.array_cache import Arrays, recall_arrays
from .atlas_block import AtlasBlock
from .contrasts import Reference, build_references

_BLOCK_FIELDS = ("brain", "voxel_um", "origin_um")
_CONTRAST = "contrast: "


def recall_references(atlas: Atlas, plane: Plane) -> list[Reference]:
    """Return what `build_references` gives for the atlas's block in this plane."""

    def list_inputs() -> list[object]:
        names = list_brain_references(atlas)
        regions = [(region.id, region.acronym, region.name, region.path) for region in atlas.regions]
        images = [make_brain_image(atlas), *map(atlas.reference, names[1:])]
        return [plane, atlas.voxel_um, atlas.labels, regions, names, *images]

    def build() -> Arrays:
        block = AtlasBlock.from_atlas(atlas, plane)
        arrays = {name: getattr(block, name) for name in _BLOCK_FIELDS} | dict(zip(("before", "after"), block.regions))
        return arrays | {_CONTRAST + reference.name: reference.values for reference in build_references(atlas, block)}

    arrays = recall_arrays("sections", atlas.labels.size, list_inputs, build)
    contrasts = {name.removeprefix(_CONTRAST): values for name, values in arrays.items() if name.startswith(_CONTRAST)}
    block = AtlasBlock(
        values=arrays[_CONTRAST + "template"],
        brain=arrays["brain"],
        voxel_um=arrays["voxel_um"],
        origin_um=arrays["origin_um"],
        unit_um=unit_um(atlas),
        regions=(arrays["before"], arrays["after"]),
        axes=PLANE_AXES[plane],
        midline_um=find_mirror_plane_um(atlas),
    )
    return [Reference(name, block, values) for name, values in contrasts.items()]
