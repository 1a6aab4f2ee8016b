"""The public classes and functions that work on a project."""
