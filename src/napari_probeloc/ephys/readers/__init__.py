"""One reader for each format. Each returns None for a folder that is not its own."""
