"""The three anatomical planes, as they are shown."""

from typing import Literal

Plane = Literal["coronal", "sagittal", "horizontal"]
# The atlas's axes through the plane, down it and across it. So dorsal is up, or anterior in the horizontal plane.
PLANE_AXES: dict[str, list[int]] = {"coronal": [0, 1, 2], "horizontal": [1, 0, 2], "sagittal": [2, 1, 0]}
# What lies at a picture's left and right edge.
PLANE_SIDES = {"coronal": ("left", "right"), "horizontal": ("left", "right"), "sagittal": ("anterior", "posterior")}
