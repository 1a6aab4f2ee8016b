"""The images in the atlas's space, and the atlas's labels in the images' own."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from ...images.pyramid_writing import write_level
from ...project.routes.presentation import ExportedImage
from ...project.routes.registry import registered_routes
from ...support.errors import problem
from .files import Export, Files


def image_files(export: Export, ending: str) -> Files:
    brain, progress = export.brain, export.progress
    if not (routes := registered_routes(brain)):
        raise problem(brain.store.folder, "has no registered image.", "Add a brain or sections, and register them.")
    made = routes[0].exported_images(progress)

    def write(number: int, make: Callable[[], ExportedImage], target: Path) -> None:
        progress("Writing the images", number / len(made))
        (write_level if ending == ".ome.zarr" else _write_tiff)(target, *make())

    return {export.out / f"{name}{ending}": partial(write, n, make) for n, (name, make) in enumerate(made.items())}


def _write_tiff(target: Path, values: np.ndarray, voxel_um: np.ndarray, _: np.ndarray) -> None:
    sizes = {f"PhysicalSize{axis}": float(um) for axis, um in zip("ZYX", voxel_um)}
    options = {"ome": True, "bigtiff": values.nbytes > 2**31, "photometric": "minisblack", "compression": "zlib"}
    tifffile.imwrite(target, values, metadata={"axes": "ZYX"} | sizes, **options)
