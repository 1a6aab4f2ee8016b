"""This package shows a CT scan."""
