"""This package holds orientations, lines and spatial transforms.

Positions are (ap, dv, ml) in micrometres unless a name says otherwise.
"""
