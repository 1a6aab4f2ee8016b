"""This package reads pixels along a track through `ImageMap`, for the viewer, the report and intensity profiles."""
