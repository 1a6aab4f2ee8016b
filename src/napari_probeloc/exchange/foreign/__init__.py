"""This package reads the tracks that other tools made, and recognises their files."""
