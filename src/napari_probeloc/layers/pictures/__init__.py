"""This package holds the 2D pictures that widgets show in place of the project's 3D layers."""
