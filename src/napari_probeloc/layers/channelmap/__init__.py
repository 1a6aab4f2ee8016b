"""This package shows a channel map over the anatomy."""
