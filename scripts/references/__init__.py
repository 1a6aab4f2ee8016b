"""The generators of the manual's reference pages. `scripts/make_references.py` runs them."""
