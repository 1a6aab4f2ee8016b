"""This module takes a volume's map to the atlas from brainreg's output folder (Tyson et al. 2022).

The axes of brainreg's grid, and of its atlas positions, grow posterior, ventral and leftward.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from ....atlas.atlas import Atlas
from ....atlas.foreign_spaces import check_space, flip_brainglobe_ml, parse_space_name
from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.orientation import Orientation
from ....geometry.warp import Warp
from ....images.arrays import read_array, read_header
from ....support import Floats, Progress, problem, reading
from ....support.text import read_json
from ....volumes.quality import ErrorMap
from ...saved import ImportedQuality, Volume
from ...state.brain import Brain
from .importing import VolumeFiles, open_channels, with_volume
from .registration import with_new_fit
from .volume_map import get_volume

_GRID = Orientation("asr")
_FIX = "Give brainreg's whole output folder."
# The 90% radius of its maps: 200 µm in the mouse. We measured 175 µm for brainreg on the simulated two-photon brain.
_RADIUS_UNITS = 4.0


@dataclass(frozen=True)
class Brainreg:
    """brainreg's output folder, with the settings that it was run with."""

    folder: Path
    atlas_name: str
    orientation: str
    voxel_um: tuple[float, float, float] | None

    @classmethod
    def from_path(cls, folder: Path) -> "Brainreg":
        folder = folder.parent if folder.name.casefold() == "brainreg.json" else folder
        if not (file := folder / "brainreg.json").is_file():
            raise problem(folder, "holds no brainreg.json.", _FIX)
        saved = read_json(file)
        with reading(file, "brainreg's settings", _FIX):
            sizes = saved.get("voxel_sizes") or [saved.get(f"{axis}_pixel_um") for axis in "zyx"]
            voxel_um = None if None in sizes else (float(sizes[0]), float(sizes[1]), float(sizes[2]))
            letters = Orientation(saved.get("data_orientation") or saved["orientation"]).letters
            return cls(folder, str(saved["atlas"]), letters, voxel_um)

    @property
    def grid_um(self) -> float:
        return parse_resolution_um(self.folder, self.atlas_name)

    @property
    def fields(self) -> list[Path]:
        """The three files that hold each grid voxel's atlas position, in millimetres."""
        files = [self.folder / f"deformation_field_{axis}.tiff" for axis in range(3)]
        if missing := [file.name for file in files if not file.is_file()]:
            raise problem(self.folder, f"lacks {', '.join(missing)}, so it holds no map to the atlas.", _FIX)
        if len({read_header(file)[0] for file in files}) > 1:
            raise problem(self.folder, "has deformation fields of different shapes.", _FIX)
        return files

    @property
    def downsampled_image(self) -> Path:
        """The brain on brainreg's grid, which serves where the full image is not given."""
        return self.folder / "downsampled.tiff"

    def sample_positions_um(self, index: Floats) -> Floats:
        """Return the atlas positions of indices into the grid. Their third axis still grows leftward."""
        coordinates = np.moveaxis(index, -1, 0)
        fields = [
            ndimage.map_coordinates(read_array(field), coordinates, np.float64, order=1, mode="nearest")
            for field in self.fields
        ]
        if not np.isfinite(fields).all():
            raise problem(self.folder, "has deformation fields that are not numbers.", "Run brainreg again.")
        return 1000 * np.stack(fields, axis=-1)

    def compute_grid_matrix(
        self, where: object, shape: tuple[int, ...], voxel_um: tuple[float, ...], letters: str
    ) -> Floats:
        """Compute the matrix to the grid from the voxels of the registered image, at any resolution."""
        grid, orientation = np.array(read_header(self.fields[0])[0]), Orientation(letters)
        if letters != self.orientation and (letters, shape) != ("asr", tuple(grid)):
            cause = f'has the orientation "{letters}", but brainreg was told "{self.orientation}".'
            raise problem(where, cause, "If brainreg's was wrong, so is its map: register the brain anew. Else use it.")
        size_um = orientation.reorder(np.multiply(shape, voxel_um))
        if not np.allclose(size_um, grid * self.grid_um, 0.01, 1.5 * self.grid_um):
            cause = f"is not the image that brainreg registered, which measured {(grid * self.grid_um).tolist()} µm."
            raise problem(where, cause, "Check the file and its voxel size.")
        scales = grid / orientation.reorder(shape)
        rescaling = affine.scaling(scales, (scales - 1) / 2)
        return _GRID.matrix(grid, np.ones(3)) @ rescaling @ orientation.matrix(shape, np.ones(3))

    def read_warp(self, volume: Volume, atlas: Atlas) -> Warp:
        check_space(self.folder, parse_space_name(self.atlas_name), atlas)
        to_grid = self.compute_grid_matrix(
            volume.anatomy.source.path, volume.shape, volume.voxel_um, volume.orientation
        )
        grid, stride = np.array(read_header(self.fields[0])[0]), max(1, round(2 * unit_um(atlas) / self.grid_um))
        nodes = affine.grid_points((grid - 1) // stride + 1) * stride
        positions = flip_brainglobe_ml(self.sample_positions_um(nodes), atlas)
        to_voxels = np.linalg.inv(to_grid) @ affine.scaling(np.full(3, stride))
        targets = positions.transpose(*np.argsort(Orientation(volume.orientation).axes), 3)
        return Warp.from_targets(targets, to_voxels[:3, 3], to_voxels[:3, :3].sum(axis=1))


def parse_resolution_um(where: Path, atlas_name: str) -> float:
    """Return the voxel size that a BrainGlobe atlas's name ends in."""
    if not (found := re.search(r"_(\d+(?:\.\d+)?)um$", atlas_name)) or not float(found[1]):
        cause = f'is in the atlas "{atlas_name}", whose name does not give its resolution.'
        raise problem(where, cause, "Give a BrainGlobe name, such as allen_mouse_25um.")
    return float(found[1])


def with_brainreg(brain: Brain, result: Brainreg) -> Brain:
    warp = result.read_warp(get_volume(brain), brain.atlas)
    errors = ErrorMap.uniform(_RADIUS_UNITS * unit_um(brain.atlas))
    return with_new_fit(brain, warp, errors, "brainreg", [], ImportedQuality(tool="brainreg"))


def import_brainreg(brain: Brain, result: Brainreg, progress: Progress) -> Brain:
    """A project with no volume takes the small copy of the brain that brainreg's folder holds."""
    if result.fields and brain.state.volume is None:
        stack = open_channels(result.downsampled_image)[0]
        files = VolumeFiles(stack, None, "twophoton", (result.grid_um,) * 3, Orientation("asr"))
        return with_brainreg(with_volume(brain, files, "manual", progress), result)
    return with_brainreg(brain.but(volume=get_volume(brain).but(origin="manual")), result)
