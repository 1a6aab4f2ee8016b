"""A new kind of image needs one class and one line in the registry. This file is the whole of such a route."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers.common import LEFT_TRACK, XYZ, probe_table, write_points, write_study

import napari_probeloc as probeloc
from napari_probeloc.project.insertions.named_tracks import Proposal, with_proposals
from napari_probeloc.project.insertions.track_matching import with_matched_probes
from napari_probeloc.project.routes import registry
from napari_probeloc.project.routes.presentation import ReportPart
from napari_probeloc.project.routes.route import Route
from napari_probeloc.project.routes.study_images import ImportedImages, StudyImages
from napari_probeloc.support.drawing.sketch import Sketch
from napari_probeloc.tracks.dye_end import DyeEnd

VOXEL_UM = 100.0


@dataclass(frozen=True)
class StudyUltrasound(StudyImages):
    error_um: float

    def import_into(self, brain, run):
        record = {"error_um": self.error_um, "voxel_um": None}
        return ImportedImages(UltrasoundRoute.with_record(brain, record), needs_registration=True)


class UltrasoundRoute(Route):
    """Its registration finds a scale, and its tracing finds one track."""

    space = "ultrasound"
    point_columns = ("sweep", "depth", "beam")

    @classmethod
    def read_study_table(cls, keys, open_project):
        return StudyUltrasound(keys.number("error_um", "Add error_um."))

    def register(self, progress):
        return self.with_record(self.brain, self.record | {"voxel_um": VOXEL_UM})

    def trace(self, progress):
        found = Proposal(np.divide(LEFT_TRACK, VOXEL_UM), 1.0, DyeEnd(0.0, 50.0, False))
        return with_matched_probes(with_proposals(self.brain, self.space, [found]))

    @property
    def is_ready(self):
        return self.record["voxel_um"] is not None

    def to_atlas(self, points):
        return points * self.record["voxel_um"]

    def radius90_um(self, points, positions):
        return np.full(len(points), self.record["error_um"])

    def methods_sentence(self):
        return "The ultrasound was scaled to it."

    def report_part(self):
        return ReportPart("ultrasound", "Ultrasound", "A scale was fitted.", "The scan", lambda: Sketch(2, 2))


@pytest.fixture
def run(tmp_path):
    def run(error_um):
        write_points(tmp_path / "lesions.csv", [[70, 20, 40]], UltrasoundRoute.point_columns)
        points = '[[points]]\nname = "lesions"\nfile = "lesions.csv"\n'
        study = write_study(tmp_path, f"[ultrasound]\nerror_um = {error_um}\n{probe_table()}{points}")
        return probeloc.run_study(study, tmp_path / "out")

    registry.ROUTES.append(UltrasoundRoute)
    yield run
    if UltrasoundRoute in registry.ROUTES:
        registry.ROUTES.remove(UltrasoundRoute)


def test_it_gives_the_sites_that_its_track_gives_in_the_atlas(run, project):
    results = run(60)
    np.testing.assert_allclose(results.sites[XYZ], project.results().sites[XYZ], atol=0.01)
    assert set(results.sites["hemisphere"]) == {"left"} and not results.insertions["needs_review"].any()
    assert results.points[[*XYZ, "radius90_um"]].to_numpy().tolist() == [[7000, 2000, 4000, 60]]


def test_its_error_reaches_the_radius(run):
    precise, rough = run(60), run(1500)
    assert precise.sites["radius90_um"].max() < 1000 < rough.sites["radius90_um"].min()
    assert list(rough.insertions["radius_covers"]) == ["registration, tracing and depth"]


def test_it_gets_a_report(run, tmp_path, pictures):
    run(60)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<h2>Ultrasound</h2>" in report and "The ultrasound was scaled to it." in report
    assert report.count('src="data:image/jpeg') == 3  # all the probes, the route's own figure, and the shank


def test_it_is_saved_and_can_be_edited_and_is_refused_without_its_route(run, tmp_path):
    sites, folder = run(60).sites, tmp_path / "out" / "brain.probeloc"
    with probeloc.open_project(folder) as project:
        np.testing.assert_allclose(project.results().sites[XYZ], sites[XYZ])
        project.set_track("p", np.divide(LEFT_TRACK, VOXEL_UM) + np.array([0, 0, 1]), space="ultrasound")
        np.testing.assert_allclose(project.results().sites["ml_um"], sites["ml_um"] + VOXEL_UM)
    registry.ROUTES.remove(UltrasoundRoute)
    with pytest.raises(probeloc.ProbelocError, match='unknown kind, "ultrasound"'):
        probeloc.open_project(folder)
