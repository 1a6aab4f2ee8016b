"""This package chooses which of a Neuropixels probe's sites to record.

Arrays over sites are indexed [shank, row, column], with row 0 nearest the tip. Blueprints, their categories and the
efficiencies are those of NeuroCarto (Su and Kloosterman 2025, Neuroinformatics).
"""
