"""This package draws the report's figures.

A figure is laid out once, as a `Sketch` of a few kinds of shape. `raster` paints it for the report, which is several
times as fast as matplotlib and spares its import. `vector` has matplotlib write the same shapes as SVG or PDF.
"""
