"""This package loads brain atlases and looks positions up in them.

Every atlas is put in one frame: (ap, dv, ml) in µm, growing posterior, ventral and to the animal's right.
"""
