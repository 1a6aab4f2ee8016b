"""The micro-CT widget."""
