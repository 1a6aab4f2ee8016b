"""The layers that show one section at a time."""
