"""What one project takes from another's registered volume: a template, or an in-vivo space. It keeps a copy."""

from collections.abc import Sequence

import numpy as np

from ....atlas.atlas import Atlas
from ....atlas.contrast import is_allen_space
from ....atlas.in_vivo import ALLEN_PITCH_DEG, PUBLISHED_SCALES, InVivoSpace
from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.resample import resample
from ....geometry.warp import Warp
from ....support.errors import ProbelocError, problem, suggestion
from ....support.progress import Progress
from ....volumes.reference import choose_template_step
from ...saved import assets
from ...saved.fields import Origin
from ...saved.model import InVivo
from ...saved.volume_records import CtVolume, Template
from ...state.brain import Brain, check_same_atlas
from .registration import sample_of
from .volume_map import saved_volume, upright_um, volume_map, volume_warp

_STRIDE = 4


def check_lender(lender: Brain, atlas: Atlas) -> None:
    where = lender.store.folder
    check_same_atlas(lender, atlas)
    if not lender.is_mapped("volume"):
        raise problem(where, "has no registered volume.", "Open it, and register it or give it landmarks.")
    if volume_map(lender).doubts:
        fix = "Open it, and correct its map. If you have checked it, let its landmarks work alone."
        raise problem(where, f"has a doubtful registration: {'; '.join(volume_map(lender).doubts)}.", fix)


def check_template(lender: Brain, brain: Brain) -> None:
    check_lender(lender, brain.atlas)
    if type(saved_volume(lender)) is not type(saved_volume(brain)):
        article = "a" if isinstance(saved_volume(lender), CtVolume) else "no"
        cause = f"is {article} CT, unlike the scan that would be fitted to it."
        raise problem(lender.store.folder, cause, "A CT needs a reference CT, and a brain needs a template of brains.")


def copy_brain_template(lender: Brain, brain: Brain, progress: Progress) -> Template:
    """Resample a reference project's brain into the atlas, and save it in this project as its template."""
    check_template(lender, brain)
    sample, step = sample_of(lender, progress), choose_template_step(brain.atlas)
    shape = -(-np.array(brain.atlas.labels.shape) // step)
    nodes = affine.grid_points(-(-shape // _STRIDE) + 1) * _STRIDE * step * brain.atlas.voxel_um
    progress("Carrying the template into the atlas", 0.0)
    index = affine.apply(np.linalg.inv(sample.image.to_source), volume_warp(lender).inverse(nodes))
    values = resample(sample.image.values, index, _STRIDE, shape, smooth=True)
    greys = np.where(values > 0.03, np.clip(255 * values, 1, 255), 0).astype(np.uint8)
    return Template(name=lender.state.name, image=brain.store.put_arrays("template", {"image": greys}))


def checked_scales(given: str | Sequence[float], atlas: Atlas) -> tuple[str, np.ndarray]:
    """Their name, and the factors from the atlas's lengths to living ones."""
    if isinstance(given, str):
        if given.casefold() not in PUBLISHED_SCALES:
            fix = f"Use {' or '.join(PUBLISHED_SCALES)}, three factors, or the project of a registered MRI."
            raise ProbelocError(f'There is no in-vivo space "{given}".\n{fix}{suggestion(given, PUBLISHED_SCALES)}')
        if not is_allen_space(atlas):
            cause = f"The factors {given} are for the Allen mouse atlas, not for {atlas.name}."
            raise ProbelocError(f"{cause}\nGive this atlas's own three factors, or a registered MRI.")
        return given.casefold(), np.array(PUBLISHED_SCALES[given.casefold()])
    scales = np.asarray(given, float)
    if scales.shape != (3,) or not ((scales > 0.5) & (scales < 2)).all():
        fix = "Give three factors between 0.5 and 2, from the atlas's (ap, dv, ml) lengths to living ones."
        raise ProbelocError(f"{scales.tolist()} are not in-vivo scale factors.\n{fix}")
    return "scaled {:g} × {:g} × {:g}".format(*scales), scales


def in_vivo_space(brain: Brain, given: "Brain | str | Sequence[float]", origin: Origin) -> InVivo:
    pitch_deg, scan = ALLEN_PITCH_DEG * is_allen_space(brain.atlas), None
    if isinstance(given, Brain):
        check_lender(given, brain.atlas)
        warp = _on_a_grid(given)
        space = InVivoSpace.from_scan(
            f"MRI {given.state.name}", warp, upright_um(saved_volume(given)), pitch_deg, brain.atlas
        )
        scan = assets.put_warp(brain.store, warp)
    else:
        space = InVivoSpace.from_scales(*checked_scales(given, brain.atlas), pitch_deg)
    return InVivo(name=space.name, matrix=tuple(space.matrix.ravel().tolist()), scan=scan, origin=origin)


def _on_a_grid(lender: Brain) -> Warp:
    """Landmarks are folded into the grid, so that the copy needs nothing else."""
    if volume_map(lender).solved is None:
        return volume_warp(lender)
    step = 4 * unit_um(lender.atlas) / np.array(saved_volume(lender).voxel_um)
    nodes = (affine.grid_points(np.ceil(saved_volume(lender).shape / step).astype(int) + 3) - 1) * step
    return Warp.from_targets(volume_warp(lender).forward(nodes), -step, step)
