"""This package handles probes, tracks, recordings, plans and depth. None of it depends on how the brain was imaged."""
