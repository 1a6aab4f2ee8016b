"""This is the widget in which a Neuropixels channel map is designed."""
