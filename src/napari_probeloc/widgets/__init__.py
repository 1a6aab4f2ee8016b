"""These are the dock widgets. They hold no science: each action calls the same function as the Python API."""
