"""This module lists skull landmarks to start a fit from.

Their atlas positions are rough, so they never deform a finished fit.
"""

import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.contrast import is_allen_space
from ..support import Floats

_ROUGH_NOTE = " It only starts the fit, so near is good enough."
SKULL_LANDMARKS = {
    "bregma": f"On top of the skull, where the coronal and sagittal sutures meet.{_ROUGH_NOTE}",
    "lambda": f"On top of the skull, where the lambdoid and sagittal sutures meet.{_ROUGH_NOTE}",
    "ear canal, left": f"The opening of the animal's left ear canal.{_ROUGH_NOTE}",
    "ear canal, right": f"The opening of the animal's right ear canal.{_ROUGH_NOTE}",
}
# Lambda and the right ear canal, from bregma as (ap, dv, ml). They are rough figures, chosen by hand.
_MOUSE_OFFSETS_UM, _RAT_OFFSETS_UM = ((4300, 370, 0), (3900, 7300, 4300)), ((8300, 0, 0), (9000, 10000, 7000))
# An atlas whose AP length lies in this range is taken for a rat's. Chosen by hand.
_RAT_LENGTH_UM = (20_000, 45_000)


def locate_skull_landmarks(atlas: Atlas) -> dict[str, Floats | None]:
    """Give each landmark's atlas position, or None where the user has to mark it in the atlas too."""
    is_rat = _RAT_LENGTH_UM[0] < atlas.size_um[0] < _RAT_LENGTH_UM[1]
    if atlas.bregma_um is None or not (is_rat or is_allen_space(atlas)):
        return dict.fromkeys(SKULL_LANDMARKS) | {"bregma": atlas.bregma_um}
    lambda_, ear = np.array(_RAT_OFFSETS_UM if is_rat else _MOUSE_OFFSETS_UM)
    return dict(zip(SKULL_LANDMARKS, atlas.bregma_um + np.array([0 * ear, lambda_, ear * [1, 1, -1], ear])))
