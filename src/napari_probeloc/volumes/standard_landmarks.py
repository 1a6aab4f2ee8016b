"""This module lists the seven landmarks to start with, each with its position and a description for the user.

They are Table 1 of Liu et al. 2021, eNeuro 8:0241-21, as (ap, dv, ml) in micrometres in the Allen CCF.
"""

_DENT, _GENU = "The dent of the middle cerebral artery", "genu of the facial nerve, under the fourth ventricle"
STARTING_LANDMARKS = {
    "corpus callosum, front": ((4240.0, 3820.0, 5700.0), "On the midline, the front edge of the corpus callosum."),
    "corpus callosum, back": ((7600.0, 1780.0, 5700.0), "On the midline, the back edge of the corpus callosum."),
    "anterior commissure": ((5160.0, 5260.0, 5700.0), "Where the anterior commissure crosses the midline."),
    "cerebral artery, left": ((7720.0, 4500.0, 600.0), f"{_DENT} in the left cortex."),
    "cerebral artery, right": ((7720.0, 4500.0, 10800.0), f"{_DENT} in the right cortex."),
    "facial nerve, left": ((10820.0, 5100.0, 5100.0), f"The left {_GENU}."),
    "facial nerve, right": ((10820.0, 5100.0, 6300.0), f"The right {_GENU}."),
}
