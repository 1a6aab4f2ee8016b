"""These modules define the deformation of one section, and fit it to the atlas. Both later stages use them."""
