"""Pixels along a track, for the viewer, the report and intensity profiles. They are read through `ImageMap`."""
