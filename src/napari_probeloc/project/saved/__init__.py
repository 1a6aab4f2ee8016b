"""This package defines what is on disk: project.json, its undo history, the assets and the atlas's copy."""
