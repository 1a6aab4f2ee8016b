"""A lab's own depth model, from the probes that it has aligned."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from ...alignment.depth_model import get_atlas_family, load_shipped_model
from ...alignment.signals import compute_signals
from ...alignment.training import Example, fit_model, make_example
from ...support.atomic import write_file
from ...support.errors import ProbelocError, problem
from ...support.progress import Progress, silent
from ..insertions.fine_tuning import guide_of
from ..insertions.recordings import tables_of
from ..state.arguments import AnyPath
from ..state.brain import Brain
from .project import Project, as_project


def train_depth_model(
    projects: Iterable[Project | AnyPath], out: AnyPath, *, overwrite: bool = False, progress: Progress = silent
) -> int:
    """Refit the automatic alignment on finished projects, write it to a .npz file, and return the count of shanks.

    Only shanks with two anchors or more that were set by hand, or given by a study, teach it.
    """
    file = Path(out)
    if file.exists() and not overwrite:
        raise problem(file, "exists already.", "Choose another name, or overwrite it.")
    examples: list[Example] = []
    atlas = None
    for given in projects:
        brain = as_project(given)._brain
        progress(f"Reading {brain.state.name}", 0.0)
        atlas = atlas or brain.atlas
        if get_atlas_family(brain.atlas) != get_atlas_family(atlas):
            raise problem(brain.store.folder, f"is in {brain.atlas.name}, not {atlas.name}.", "Fit a model for each.")
        examples += _examples(brain)
    if atlas is None:
        raise ProbelocError("No project was given.\nGive the projects whose probes are aligned.")
    credit = f"Fitted on {len(examples)} shanks of a lab's own, starting from: {load_shipped_model().settings.credit}"
    model = fit_model(examples, atlas, file.stem, credit, load_shipped_model(), partial(progress, "Fitting the model"))
    write_file(file, model.as_bytes())
    return len(examples)


def _examples(brain: Brain) -> Iterator[Example]:
    for insertion in (insertion for insertion in brain.state.insertions if insertion.recordings):
        channels, clusters = tables_of(brain.store, insertion)
        for index, placement in brain.placements(insertion).items():
            if len(guide_of(brain, insertion, index).own_anchors) > 1:
                signals = compute_signals(channels[channels["shank"] == index], clusters[clusters["shank"] == index])
                if signals is not None:
                    yield make_example(placement.trajectory, brain.atlas, signals, placement.depths)
