"""The last stage refines the whole series together, against the atlas synthesised in its own stain."""
