"""This package traces tracks in dye, and turns marked points into the trajectory that a shank followed."""
