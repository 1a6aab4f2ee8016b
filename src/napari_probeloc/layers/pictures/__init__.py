"""Pictures that widgets draw themselves, in place of the project's 3D layers."""
