"""The route for a series of histological sections."""
