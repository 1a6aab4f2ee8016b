"""This package shows one section at a time, and takes sections from napari's layers."""
