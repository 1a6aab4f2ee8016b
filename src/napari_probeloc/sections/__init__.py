"""This package registers histology sections to the atlas, and finds the dye on them.

Start at `series.fit_series`. A series passes through `preprocessing`, `plane_search` and `refinement`. The last two
compare it with the images of `reference`, through the transforms of `deformation`.
"""
