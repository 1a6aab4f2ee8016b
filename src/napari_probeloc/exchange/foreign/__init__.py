"""Tracks and registrations that other tools made."""
