"""This package holds what every other one needs: errors, progress, and careful reading and writing of files."""
