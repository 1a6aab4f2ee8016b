"""This package makes the pictures with which a whole brain is oriented, registered and traced."""
