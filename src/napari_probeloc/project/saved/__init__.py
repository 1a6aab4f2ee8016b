"""What is on disk: the model of project.json, the store with its undo history, the assets and the atlas's copy."""
