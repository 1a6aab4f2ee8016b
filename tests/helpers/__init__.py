"""Makers of simulated material, the window driver, and what several tests share."""
