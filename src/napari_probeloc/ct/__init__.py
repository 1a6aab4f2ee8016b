"""This package registers a micro-CT of the head to the atlas by its skull, and finds the metal in it.

Constants named `..._SIZES` are multiples of the brain's size, `Envelope.size_um`, which is 8 mm in the mouse.
"""
