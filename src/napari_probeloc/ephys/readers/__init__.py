"""This package has one reader for each recording format. Each returns None for a path that is not its own."""
