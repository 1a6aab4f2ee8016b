"""This package registers a whole-brain image to the atlas, and finds the dye in it."""
