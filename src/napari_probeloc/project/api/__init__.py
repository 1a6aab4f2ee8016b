"""This package holds the public classes and functions that work on a project."""
