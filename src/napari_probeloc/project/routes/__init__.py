"""These are the ways from images to the atlas. `route` says what a route offers, and `registry` lists the routes."""
