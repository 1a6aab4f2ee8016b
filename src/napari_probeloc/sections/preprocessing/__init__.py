"""The first stage prepares the images: it finds the sections and their tissue, without consulting the atlas."""
