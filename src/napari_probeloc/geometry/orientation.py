"""An orientation says how an array's axes lie in the animal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import Floats, ProbelocError
from ..support.keys import Keys

# For each of (ap, dv, ml), the letter of the side where it starts and of the side where it ends.
_SIDES = ("ap", "si", "lr")
SIDE_NAMES = {"a": "anterior", "p": "posterior", "s": "superior", "i": "inferior", "l": "left", "r": "right"}
ORIENTATION_HELP = (
    "Give three letters, one for each array axis, naming the side of the animal where that axis starts: "
    'a or p (anterior, posterior), s or i (superior, inferior), l or r (left, right). For example "psl".'
)


@dataclass(frozen=True)
class Orientation:
    """Three letters, as in BrainGlobe, that name the side where each axis starts. The frame (ap, dv, ml) is "asl"."""

    letters: str

    def __post_init__(self) -> None:
        if len(self.letters) != 3 or any(sum(c in pair for c in self.letters) != 1 for pair in _SIDES):
            raise ProbelocError(f'"{self.letters}" is not an orientation.\n{ORIENTATION_HELP}')

    @property
    def axes(self) -> tuple[int, ...]:
        """The array axes that hold ap, dv and ml."""
        return tuple(next(i for i, letter in enumerate(self.letters) if letter in pair) for pair in _SIDES)

    @property
    def flipped(self) -> tuple[bool, ...]:
        """Whether ap, dv and ml each run backwards in the array."""
        return tuple(self.letters[axis] == pair[1] for axis, pair in zip(self.axes, _SIDES))

    @property
    def either_side(self) -> str:
        """These letters and their left-right mirror image, worded for a message. No image can tell the two apart."""
        mirrored = self.letters.translate(str.maketrans("lr", "rl"))
        return '"{}" or "{}", which only you can tell apart'.format(*sorted((self.letters, mirrored)))

    def mirrors(self, other: "Orientation") -> bool:
        """Tell whether the two differ in handedness, so that no rotation takes one to the other."""
        return bool(np.linalg.det(self.matrix([1] * 3, [1] * 3) @ other.matrix([1] * 3, [1] * 3)) < 0)

    def upright(self, array: Any) -> Any:
        """Return a view of a NumPy or dask array whose axes grow posterior, ventral and rightward."""
        return array.transpose(self.axes)[tuple(slice(None, None, -1 if flip else 1) for flip in self.flipped)]

    def reorder(self, per_axis: ArrayLike) -> np.ndarray:
        """Put values that are given for the array's axes into the order (ap, dv, ml)."""
        return np.asarray(per_axis)[list(self.axes)]

    def matrix(self, shape: ArrayLike, voxel_um: ArrayLike) -> Floats:
        """Make the 4 x 4 matrix from the array's voxel indices to micrometres in its upright view."""
        matrix = np.diag([0.0, 0.0, 0.0, 1.0])
        sizes, steps = self.reorder(shape), self.reorder(voxel_um)
        for row, (axis, flip) in enumerate(zip(self.axes, self.flipped)):
            matrix[row, axis] = -steps[row] if flip else steps[row]
            matrix[row, 3] = (sizes[row] - 1) * steps[row] if flip else 0
        return matrix


def read_orientation(keys: Keys, letters: str | None) -> Orientation | None:
    """Parse the `orientation` key of a user's file. Invalid letters are reported through `keys`."""
    try:
        return Orientation(letters.casefold()) if letters else None
    except ProbelocError:
        keys.complain(f'has orientation = "{letters}".', ORIENTATION_HELP)
        return None
