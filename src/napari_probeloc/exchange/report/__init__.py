"""The report on one brain, and its figures."""
