"""This package opens a saved state with its maps to the atlas, which all follow the `ImageMap` protocol."""
