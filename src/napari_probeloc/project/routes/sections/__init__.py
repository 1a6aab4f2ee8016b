"""This is the route for a series of histological sections."""
