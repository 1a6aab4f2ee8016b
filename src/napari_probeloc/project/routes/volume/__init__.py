"""The route for a whole brain that was imaged in 3D: serial two-photon, lightsheet or MRI."""
