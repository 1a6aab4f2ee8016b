"""This is the route for a whole brain that was imaged in 3D, by serial two-photon, lightsheet or MRI."""
