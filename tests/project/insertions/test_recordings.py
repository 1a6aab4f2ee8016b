import numpy as np
import pytest
from helpers.recording_maker import write_units_in_grey

from napari_probeloc import ProbelocError, read_probe
from napari_probeloc.project.insertions import recordings


@pytest.fixture
def folder(atlas, tmp_path):
    probe = read_probe("NP1000")
    positions = [7040, 4800, 4000] - np.outer(probe.y_um + probe.tip_um, [0, 1, 0])
    return write_units_in_grey(tmp_path / "units", probe, atlas, positions)


def test_a_recording_is_measured_once_and_each_copy_has_its_own_name(project, folder, monkeypatch):
    probe = project.insertion("p")
    probe.add_recording(folder)
    count = len(probe.clusters())
    monkeypatch.setattr(recordings, "measure_recording", None)
    assert probe.add_recording(folder) == "units 2" and len(probe.clusters()) == 2 * count
    probe.remove_recording("units")
    assert set(probe.channels()["recording"]) == {"units 2"}
    with pytest.raises(ProbelocError, match='has no recording "units"'):
        probe.remove_recording("units")


def test_the_best_solution_can_be_taken_again_after_a_shift(project, folder):
    probe = project.insertion("p")
    probe.add_recording(folder)
    project.align()
    best = probe.anchors()
    probe.shift(100)
    assert not probe.solutions()["in_use"].any()
    probe.use_solution(0)
    assert probe.anchors() == best and project.results().insertions["depth_from"][0] == "automatic"
    with pytest.raises(ProbelocError, match="no automatic solution 9"):
        probe.use_solution(9)
