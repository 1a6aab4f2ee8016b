"""The second stage searches the atlas for the plane of each section, and decides their order and facing."""
