"""This is the route for a micro-CT of the head with its electrodes in place. It builds on the volume route."""
