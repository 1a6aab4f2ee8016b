"""This package shows a project as napari layers, and reads tracks back from layers. It needs no Qt."""
