"""The pictures with which a whole brain is turned, registered and traced."""
