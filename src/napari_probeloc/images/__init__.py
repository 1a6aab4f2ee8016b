"""This package reads image files, and writes and reads the lazy pyramids that are made from them."""
