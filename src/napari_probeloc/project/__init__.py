"""A project: what is saved, the maps from its images to the atlas, its probes, its results and its public classes.

Each folder imports only those before it: saved, state, insertions, reslice, routes, results, api.
"""
