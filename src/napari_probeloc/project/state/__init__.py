"""One state of a project with its maps at hand, and the `ImageMap` protocol that every map follows."""
