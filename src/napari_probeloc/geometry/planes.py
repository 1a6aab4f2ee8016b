"""This module names the three anatomical planes and says how each is shown."""

from typing import Literal

Plane = Literal["coronal", "sagittal", "horizontal"]
# The atlas axes that run through the plane, down it and across it. Dorsal is up; in the horizontal plane, anterior is.
PLANE_AXES: dict[str, list[int]] = {"coronal": [0, 1, 2], "horizontal": [1, 0, 2], "sagittal": [2, 1, 0]}
# The sides of the animal that lie at an image's left and right edges.
PLANE_SIDES = {"coronal": ("left", "right"), "horizontal": ("left", "right"), "sagittal": ("anterior", "posterior")}
