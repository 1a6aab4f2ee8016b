"""This package reads electrophysiological recordings, and measures each channel and cluster.

`reading` picks one of the `readers`, which returns a `Recording`. `sites` puts it on the probe's sites. `measurements`
and `responses` compute what a project saves, and `features` turns that into plots by depth. docs/recordings.md explains
the formats and the methods.
"""
