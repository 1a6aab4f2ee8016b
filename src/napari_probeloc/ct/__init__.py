"""Micro-CT: the skull against the atlas, and the metal in it."""
