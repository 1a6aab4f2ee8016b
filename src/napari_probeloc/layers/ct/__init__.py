"""The layers that show a CT."""
