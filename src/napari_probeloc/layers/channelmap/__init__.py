"""The layers that show a channel map over the anatomy."""
