"""The public face of one probe in a project."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ...alignment import uncertainty
from ...alignment.anchors import Anchor
from ...alignment.hints import find_landmark_hints, find_region_spans
from ...alignment.placement import Placement
from ...ephys.ap_band import RawDataSettings
from ...ephys.features import Feature
from ...ephys.recording import ReaderOptions
from ...probes.reading import read_probe
from ...support.errors import problem, suggestion
from ...support.progress import Progress, silent
from ..insertions import edits, fine_tuning, plans, recordings
from ..insertions.automatic_depth import with_solution
from ..reslice.intensity_profiles import intensities_along
from ..results.depth_review import rival_deeper_um
from ..results.review import PLAUSIBLE_STRETCH
from ..results.site_errors import with_certainty
from ..results.tables import on_shanks, region_table
from ..saved.fields import LeftRight
from ..saved.probe_records import Adjustment, Events, Insertion, Recorded
from ..state.arguments import AnyPath, checked_arguments
from ..state.brain import Brain
from .core import ProjectCore
from .parts import ProjectPart


class ProbeInsertion(ProjectPart):
    """One probe's recordings, depth and plan: `project.insertion(name)`.

    Like every change to a project, each method saves at once and is one step of undo. Shanks count from 0.
    """

    def __init__(self, project: ProjectCore, name: str) -> None:
        super().__init__(project)
        self.name = project._brain.insertion(name).name

    @property
    def recording_names(self) -> tuple[str, ...]:
        return tuple(recording.name for recording in self._saved.recordings)

    def add_recording(
        self,
        source: Any,
        *,
        model: AnyPath | None = None,
        stream: str | None = None,
        sample_rate_hz: float | None = None,
        ap_band_hz: Sequence[float] = (300, 5000),
        threshold_uv: float = -50,
        whole_recording: bool = False,
        progress: Progress = silent,
    ) -> str:
        """Measure a folder, a file, a `Recording` or a SpikeInterface object, and return its name.

        Add one for each bank that was recorded without moving the probe. `model` is this recording's own probe
        file, where it has none beside it. The other arguments are the study file's keys.
        """
        store, saved = self._brain.store, self._saved
        probe = self._brain.probe(saved)
        if model is not None:
            probe = read_probe(model, stream=stream, tip_um=probe.tip_um)
        elif saved.recordings:
            probe = recordings.any_bank_of(probe)
        with checked_arguments():
            low, high = map(float, ap_band_hz)
            settings = RawDataSettings((low, high), float(threshold_uv), whole_recording)
            request = recordings.Request(source, probe, ReaderOptions(stream, sample_rate_hz), settings)
            added = recordings.recorded(store, request, saved.recordings, "manual", progress)
        edits.check_same_probe(self._brain, saved, added)
        self._project._objects[added.measured] = None if request.path else source
        self._set_recordings([*saved.recordings, added], f"add the recording {added.name}")
        return added.name

    def remove_recording(self, name: str) -> None:
        gone = self._recording(name)
        self._set_recordings(
            [recording for recording in self._saved.recordings if recording is not gone], f"remove {name}"
        )

    def set_events(
        self,
        events: Any,
        *,
        name: str | int | None = None,
        window_s: float | None = None,
        recording: str | None = None,
        progress: Progress = silent,
    ) -> None:
        """Test responsiveness to onsets in seconds, given as an array or a file; a file of ZETA values loads too.

        `name` chooses a variable, column or digital line. They belong to the first recording unless one is named.
        None removes them.
        """
        recorded = self._recording(recording).but(events=None)
        if events is not None:
            with checked_arguments():
                asked, source = Events(name=name, window_s=window_s), self._project._objects.get(recorded.measured)
                recorded = recordings.with_events(self._brain.store, recorded, events, asked, progress, source)
        self._set_recordings(edits.put(self._saved.recordings, recorded), "set the events")

    def channels(self) -> pd.DataFrame:
        """Every recorded site with what was measured on it, and its position if its shank has a track."""
        return self._placed(recordings.tables_of(self._brain.store, self._saved)[0])

    def clusters(self) -> pd.DataFrame:
        """Every cluster with all its properties, and its position if its shank has a track."""
        return self._placed(recordings.tables_of(self._brain.store, self._saved)[1])

    def features(self, shank: int = 0) -> dict[str, Feature]:
        """What can be plotted against depth, by name: from the recordings, and from the images along the track."""
        brain, saved = self._brain, self._saved
        found = recordings.recorded_features(brain.store, saved, shank)
        if (placement := brain.placements(saved).get(shank)) is not None:
            along_um, by_channel = intensities_along(brain, placement)
            for name, values in by_channel.items():
                found[f"Image: {name}"] = Feature("profile", placement.depths.y_um(along_um), values, "brightness")
        return found

    def surface_y_um(self, shank: int = 0) -> float | None:
        """The height at which raw data shows the brain's surface; None if it shows none."""
        return recordings.recorded_surface_um(self._brain.store, self._saved, shank)

    def anchors(self, shank: int = 0) -> tuple[Anchor, ...]:
        """Set them with `Project.set_anchors`."""
        return fine_tuning.guide_of(self._brain, self._saved, shank).anchors

    def solutions(self, shank: int = 0) -> pd.DataFrame:
        """Of the last `Project.align`: the best, then its rivals, with their probability and relative depth."""
        guide = fine_tuning.guide_of(self._brain, self._saved, shank)
        rows = [
            (solution.probability, rival_deeper_um(guide, solution.anchors), solution.anchors == guide.anchors)
            for solution in (guide.fit.solutions if guide.fit else ())
        ]
        return pd.DataFrame(rows, columns=["probability", "deeper_um", "in_use"])

    def use_solution(self, number: int) -> None:
        """Take a row of `solutions`."""
        self._commit(lambda brain: with_solution(brain, self.name, number), f"choose the depth of {self.name}")

    def hints(self, shank: int = 0) -> pd.DataFrame:
        """The landmarks of Liu et al. 2021 on this track, from the surface down, and the y at which each lies now."""
        placement, atlas = self._placement(shank), self._brain.atlas
        found = find_landmark_hints(find_region_spans(placement.trajectory, atlas), atlas, placement.surface_um)
        table = pd.DataFrame(map(vars, found), columns=["name", "look_for", "along_track_um"])
        return table.assign(y_um=placement.depths.y_um(table["along_track_um"].to_numpy(float)))

    def stretches(self, shank: int = 0) -> pd.DataFrame:
        """Between each two anchors, from the tip up."""
        rows = fine_tuning.segments(self._brain, self._saved, fine_tuning.guide_of(self._brain, self._saved, shank))
        table = pd.DataFrame(rows, columns=["from_y_um", "to_y_um", "stretch"])
        return table.assign(plausible=table["stretch"].between(*PLAUSIBLE_STRETCH))

    def shift(self, deeper_um: float) -> None:
        """Slide the whole probe along its track."""
        self._commit(lambda brain: fine_tuning.shifted(brain, self.name, deeper_um), f"shift {self.name}")

    def stretch(self, factor: float) -> None:
        """Multiply the spacing of its sites. The tip stays where it is."""
        self._commit(lambda brain: fine_tuning.stretched(brain, self.name, factor), f"stretch {self.name}")

    def adjust(self, *, anterior_um: float = 0, right_um: float = 0, ap_deg: float = 0, ml_deg: float = 0) -> None:
        """Set how far it is moved from its marked track, and tilted about its entry. With no arguments, not at all."""
        given = {"anterior_um": anterior_um, "right_um": right_um, "ap_deg": ap_deg, "ml_deg": ml_deg}
        self._commit(
            lambda brain: fine_tuning.with_adjustment(brain, self.name, Adjustment(**given)), f"move {self.name}"
        )

    @property
    def alignment_names(self) -> tuple[str, ...]:
        return tuple(alignment.name for alignment in self._saved.alignments)

    def save_alignment(self, name: str) -> None:
        """Keep the present anchors, move and tilt under a name."""
        self._commit(
            lambda brain: fine_tuning.with_saved_alignment(brain, self.name, name), f"save the alignment {name}"
        )

    def use_alignment(self, name: str) -> None:
        self._commit(
            lambda brain: fine_tuning.with_alignment_in_use(brain, self.name, name), f"use the alignment {name}"
        )

    def remove_alignment(self, name: str) -> None:
        gone = fine_tuning.alignment_named(self._saved, name)
        rest = self._saved.but(
            alignments=tuple(alignment for alignment in self._saved.alignments if alignment is not gone)
        )
        self._commit(lambda brain: edits.with_insertion(brain, rest), f"remove the alignment {name}")

    def plan(
        self, *, anterior_um: float, right_um: float, depth_um: float, ap_angle_deg: float = 0, ml_angle_deg: float = 0
    ) -> None:
        """Plan by the entry from bregma, and the depth from the surface to the tip. See `Results.plans`."""

        def planned(brain: Brain) -> Brain:
            plan = plans.by_entry(brain, anterior_um, right_um, (ap_angle_deg, ml_angle_deg), depth_um)
            return plans.with_plan(brain, self.name, plan)

        self._commit(planned, f"plan {self.name}")

    def plan_to(self, region: int | str, side: LeftRight, *, ap_angle_deg: float = 0, ml_angle_deg: float = 0) -> None:
        """Plan through the heart of a region on one side of the animal, deep enough for the sites to cover it."""

        def planned(brain: Brain) -> Brain:
            plan = plans.by_target(brain, self._saved, region, side, (ap_angle_deg, ml_angle_deg))
            return plans.with_plan(brain, self.name, plan)

        self._commit(planned, f"plan {self.name}")

    def remove_plan(self) -> None:
        self._commit(lambda brain: plans.with_plan(brain, self.name, None), f"remove the plan of {self.name}")

    def planned_regions(self) -> pd.DataFrame:
        """As `Results.regions`. Without a roll, shank -1 stands for the middle of a probe that has several."""
        brain, saved = self._brain, self._saved
        middle, centres = plans.planned_placement(brain, saved), brain.probe(saved).shank_x_um
        if len(centres) == 1 or saved.roll_deg is None:
            return region_table(brain.atlas, {-(len(centres) > 1): middle})
        return region_table(
            brain.atlas, {index: middle.shift_to_shank(x_um, brain.atlas) for index, x_um in enumerate(centres)}
        )

    @property
    def _saved(self) -> Insertion:
        return self._brain.insertion(self.name)

    def _placement(self, shank: int) -> Placement:
        fine_tuning.guide_of(self._brain, self._saved, shank)
        return self._brain.placements(self._saved)[shank]

    def _placed(self, table: pd.DataFrame) -> pd.DataFrame:
        brain, placements = self._brain, self._brain.placements(self._saved)
        located = on_shanks(
            brain.atlas, table.drop(columns=uncertainty.UNCERTAINTY_COLUMNS, errors="ignore"), placements
        )
        placed = with_certainty(brain, self._saved, placements, [located])[0]
        return placed.reindex(table.index).fillna({"acronym": "", "hemisphere": ""}).assign(**table)

    def _recording(self, name: str | None) -> Recorded:
        names = self.recording_names
        if not names or name not in (None, *names):
            cause = "has no recording." if name is None else f'has no recording "{name}".'
            raise problem(f'Probe "{self.name}"', cause, f"Add it first.{suggestion(name or '', names)}")
        return self._saved.recordings[0 if name is None else names.index(name)]

    def _set_recordings(self, recorded: Sequence[Recorded], label: str) -> None:
        changed = recordings.with_recordings(self._brain.store, self._saved, recorded)
        self._commit(lambda brain: edits.with_insertion(brain, changed), label)
