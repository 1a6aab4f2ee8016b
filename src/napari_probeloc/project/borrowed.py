"""What one project takes from another's registered volume: a template, or an in-vivo space. It keeps a copy."""

from collections.abc import Sequence

import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.contrast import is_allen_space
from ..atlas.living import ALLEN_PITCH_DEG, PUBLISHED_SCALES, LivingSpace
from ..atlas.working import unit_um
from ..geometry import affine
from ..geometry.resample import resample
from ..geometry.warp import Warp
from ..support.errors import ProbelocError, problem, suggestion
from ..support.progress import Progress
from ..volumes.reference import template_step
from . import assets
from .brain import Brain
from .model import InVivo, Origin, Template
from .skull_steps import reference_ct
from .volume_map import upright_um
from .volume_registration import sample_of

_STRIDE = 4


def check_same_atlas(other: Brain, atlas: Atlas) -> None:
    if other.atlas.name != atlas.name and not (is_allen_space(other.atlas) and is_allen_space(atlas)):
        cause = f"is mapped to {other.atlas.name}, not to {atlas.name}."
        raise problem(other.store.folder, cause, "Map it to this atlas.")


def check_lender(lender: Brain, atlas: Atlas) -> None:
    where = lender.store.folder
    check_same_atlas(lender, atlas)
    if not lender.is_mapped("volume"):
        raise problem(where, "has no registered volume.", "Open it, and register it or give it landmarks.")
    if lender.map.doubts:
        fix = "Open it, and correct its map. If you have checked it, let its landmarks work alone."
        raise problem(where, f"has a doubtful registration: {'; '.join(lender.map.doubts)}.", fix)


def template_of(lender: Brain, brain: Brain, progress: Progress) -> Template:
    check_lender(lender, brain.atlas)
    if lender.has_ct != brain.has_ct:
        cause = f"is {'a' if lender.has_ct else 'no'} CT, unlike the scan that would be fitted to it."
        raise problem(lender.store.folder, cause, "A CT needs a reference CT, and a brain needs a template of brains.")
    if lender.has_ct:
        image = brain.store.put_arrays("template", vars(reference_ct(lender, progress)))
        return Template(name=lender.state.name, image=image)
    sample, step = sample_of(lender, progress), template_step(brain.atlas)
    shape = -(-np.array(brain.atlas.labels.shape) // step)
    nodes = affine.grid_points(-(-shape // _STRIDE) + 1) * _STRIDE * step * brain.atlas.voxel_um
    progress("Carrying the template into the atlas", 0.0)
    index = affine.apply(np.linalg.inv(sample.image.to_source), lender.warp.inverse(nodes))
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
        space = LivingSpace.of_scan(f"MRI {given.state.name}", warp, upright_um(given.volume), pitch_deg, brain.atlas)
        scan = assets.put_warp(brain.store, warp)
    else:
        space = LivingSpace.scaled(*checked_scales(given, brain.atlas), pitch_deg)
    return InVivo(name=space.name, matrix=tuple(space.matrix.ravel().tolist()), scan=scan, origin=origin)


def _on_a_grid(lender: Brain) -> Warp:
    """Landmarks are folded into the grid, so that the copy needs nothing else."""
    if lender.map.solved is None:
        return lender.warp
    step = 4 * unit_um(lender.atlas) / np.array(lender.volume.voxel_um)
    nodes = (affine.grid_points(np.ceil(lender.volume.shape / step).astype(int) + 3) - 1) * step
    return Warp.through(lender.warp.forward(nodes), -step, step)
