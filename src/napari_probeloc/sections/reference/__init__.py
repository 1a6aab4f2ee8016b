"""These modules make the atlas images to which sections are registered, and reslice them."""
