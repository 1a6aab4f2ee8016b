"""The seven landmarks to start with: Table 1 of Liu et al. 2021, eNeuro 8:0241-21, as (ap, dv, ml) in the Allen CCF."""

STARTING_LANDMARKS = {
    "corpus callosum, front": ((4240.0, 3820.0, 5700.0), "On the midline, the front edge of the corpus callosum."),
    "corpus callosum, back": ((7600.0, 1780.0, 5700.0), "On the midline, the back edge of the corpus callosum."),
    "anterior commissure": ((5160.0, 5260.0, 5700.0), "Where the anterior commissure crosses the midline."),
    "cerebral artery, left": ((7720.0, 4500.0, 600.0), "The dent of the middle cerebral artery in the left cortex."),
    "cerebral artery, right": (
        (7720.0, 4500.0, 10800.0),
        "The dent of the middle cerebral artery in the right cortex.",
    ),
    "facial nerve, left": ((10820.0, 5100.0, 5100.0), "The left genu of the facial nerve, under the fourth ventricle."),
    "facial nerve, right": (
        (10820.0, 5100.0, 6300.0),
        "The right genu of the facial nerve, under the fourth ventricle.",
    ),
}
