"""This module exports the images warped into the atlas, and the atlas's labels warped onto the images."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...images.pyramid_writing import write_level
from ...project.routes.presentation import ExportedImage
from ...project.routes.registry import open_registered_routes
from ...support import Floats, problem
from .files import ExportJob, Files


def make_image_files(job: ExportJob, ending: str) -> Files:
    if not (routes := open_registered_routes(job.brain)):
        raise problem(job.brain.store.folder, "has no registered image.", "Add a brain or sections, and register them.")
    images = routes[0].exported_images(job.progress)

    def write(number: int, make: Callable[[], ExportedImage], target: Path) -> None:
        job.progress("Writing the images", number / len(images))
        (write_level if ending == ".ome.zarr" else _write_tiff)(target, *make())

    return {job.out / f"{name}{ending}": partial(write, n, make) for n, (name, make) in enumerate(images.items())}


def _write_tiff(target: Path, values: np.ndarray, voxel_um: Floats, _: Floats) -> None:
    sizes = {f"PhysicalSize{axis}": float(um) for axis, um in zip("ZYX", voxel_um)}
    options: dict[str, Any] = {"ome": True, "photometric": "minisblack", "compression": "zlib"}
    tifffile.imwrite(target, values, metadata={"axes": "ZYX"} | sizes, bigtiff=values.nbytes > 2**31, **options)
