"""This package reads study files and runs them, one at a time or many at once. It holds the demo too."""
