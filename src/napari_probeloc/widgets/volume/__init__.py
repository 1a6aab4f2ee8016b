"""The widgets for a whole brain: landmarks, and traced tracks."""
