"""This module copies a template, or an in-vivo space, from the registered volume of a reference project."""

from collections.abc import Sequence

import numpy as np

from ....atlas.atlas import Atlas
from ....atlas.contrast import is_allen_space
from ....atlas.in_vivo import ALLEN_PITCH_DEG, PUBLISHED_SCALES, InVivoSpace
from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.resample import resample
from ....geometry.warp import Warp
from ....support import Floats, ProbelocError, Progress, problem, suggestion
from ....volumes.reference import choose_template_step
from ...saved import CtVolume, InVivo, Origin, Template, assets
from ...state.brain import Brain, check_same_atlas
from .registration import read_sample
from .volume_map import compute_voxel_matrix, get_volume, get_volume_map, get_volume_warp

_STRIDE = 4  # chosen by hand: the map is evaluated at every fourth voxel of the template, and interpolated between


def check_reference_project(reference: Brain, atlas: Atlas) -> None:
    """Refuse a project that has no trustworthy map to this atlas."""
    check_same_atlas(reference, atlas)
    if not reference.is_mapped("volume"):
        fix = "Open it, and register it or give it landmarks."
        raise problem(reference.store.folder, "has no registered volume.", fix)
    if doubts := get_volume_map(reference).doubts:
        fix = "Open it, and correct its map. If you have checked it, let its landmarks work alone."
        raise problem(reference.store.folder, f"has a doubtful registration: {'; '.join(doubts)}.", fix)


def check_template(reference: Brain, brain: Brain) -> None:
    check_reference_project(reference, brain.atlas)
    if type(get_volume(reference)) is not type(get_volume(brain)):
        article = "a" if isinstance(get_volume(reference), CtVolume) else "no"
        fix = "A CT needs a reference CT, and a brain needs a template of brains."
        raise problem(reference.store.folder, f"is {article} CT, unlike the scan that would be fitted to it.", fix)


def copy_brain_template(reference: Brain, brain: Brain, progress: Progress) -> Template:
    """Resample a reference project's brain into the atlas, and save it in this project as its template."""
    check_template(reference, brain)
    sample, step = read_sample(reference, progress), choose_template_step(brain.atlas)
    shape = -(-np.array(brain.atlas.labels.shape) // step)
    nodes = affine.grid_points(-(-shape // _STRIDE) + 1) * _STRIDE * step * brain.atlas.voxel_um
    progress("Carrying the template into the atlas", 0.0)
    index = affine.apply(np.linalg.inv(sample.image.to_source), get_volume_warp(reference).inverse(nodes))
    values = resample(sample.image.values, index, _STRIDE, shape, smooth=True)
    greys = np.where(values > 0.03, np.clip(255 * values, 1, 255), 0).astype(np.uint8)
    return Template(name=reference.state.name, image=brain.store.put_arrays("template", {"image": greys}))


def parse_in_vivo_scales(given: str | Sequence[float], atlas: Atlas) -> tuple[str, Floats]:
    """Return the name of an in-vivo space, and its factors from the atlas's lengths to lengths in vivo."""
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


def make_in_vivo_record(brain: Brain, given: "Brain | str | Sequence[float]", origin: Origin) -> InVivo:
    """Make the record of an in-vivo space from a registered MRI, the name of published factors, or three factors."""
    pitch_deg, scan = ALLEN_PITCH_DEG * is_allen_space(brain.atlas), None
    if isinstance(given, Brain):
        check_reference_project(given, brain.atlas)
        warp, to_um = _sample_warp_on_grid(given), compute_voxel_matrix(get_volume(given))
        space = InVivoSpace.from_scan(f"MRI {given.state.name}", warp, to_um, pitch_deg, brain.atlas)
        scan = assets.put_warp(brain.store, warp)
    else:
        space = InVivoSpace.from_scales(*parse_in_vivo_scales(given, brain.atlas), pitch_deg)
    return InVivo(name=space.name, matrix=tuple(space.matrix.ravel().tolist()), scan=scan, origin=origin)


def _sample_warp_on_grid(reference: Brain) -> Warp:
    """Return a project's map with its landmarks folded into the grid, so that a copy needs nothing else."""
    if get_volume_map(reference).landmark_fit is None:
        return get_volume_warp(reference)
    step = 4 * unit_um(reference.atlas) / np.array(get_volume(reference).voxel_um)
    nodes = (affine.grid_points(np.ceil(get_volume(reference).shape / step).astype(int) + 3) - 1) * step
    return Warp.from_targets(get_volume_warp(reference).forward(nodes), -step, step)
