import re

import numpy as np
import pytest
from helpers.common import SYNTHETIC, XYZ
from scipy import ndimage
from scipy.spatial import KDTree

import napari_probeloc as probeloc
from napari_probeloc import Landmark, ProbelocError
from napari_probeloc.geometry import affine
from napari_probeloc.project.routes.volume import tracing

VOXEL_UM = 60.0
DOWN = np.array([150, 3800, 300.0])
STARTS = {
    "gaps": [4500, 1500, 3500],
    "thick": [9000, 1300, 7500],
    **{f"shank {n}": [7000, 1200, 3900 - 250 * n] for n in range(4)},
}


def line(name):
    return STARTS[name] + np.linspace(0, 1, 400)[:, None] * DOWN


@pytest.fixture(scope="module")
def images(atlas):
    """Dye with gaps, saturated dye and four shanks; among specks, a glowing surface and a vessel in both channels."""
    rng, shape = np.random.default_rng(0), (atlas.size_um // VOXEL_UM).astype(int)
    tissue = ndimage.affine_transform(atlas.reference().astype("f4"), VOXEL_UM / atlas.voxel_um, 0, shape, order=1)
    tissue /= tissue.max()

    def stain(places, amount, width_um=35):
        image = np.zeros(shape, np.float32)
        np.add.at(image, tuple(np.rint(places / VOXEL_UM).astype(int).T), amount)
        return ndimage.gaussian_filter(image, width_um / VOXEL_UM)

    tissue += stain(np.linspace([6000, 2000, 7000], [6500, 5000, 7500], 300), 0.5)
    shanks = [line(name) for name in STARTS if "shank" in name]
    dye = stain(np.vstack([np.delete(line("gaps"), np.r_[90:130, 230:275], axis=0), *shanks]), 0.3)
    dye += np.minimum(stain(line("thick"), 10, 90), 1.5) + stain(rng.uniform(0.2, 0.8, (150, 3)) * atlas.size_um, 5)
    dye += 0.8 * ndimage.gaussian_filter((tissue > 0.05) ^ ndimage.binary_erosion(tissue > 0.05), 0.7, output="f4")
    return [rng.poisson(10 + 500 * image).astype(np.uint16) for image in (tissue, dye + 0.2 * tissue)]


@pytest.fixture
def dyed(images, tmp_path):
    with probeloc.create_project(tmp_path / "dyed", SYNTHETIC) as project:
        project.set_volume(images[0], dye=images[1], orientation="asl", voxel_um=[VOXEL_UM] * 3)
        corners = affine.grid_points((2, 2, 2)).reshape(-1, 3) * 80 + 20
        project.volume.set_landmarks(Landmark(str(n), tuple(v), tuple(v * VOXEL_UM)) for n, v in enumerate(corners))
        yield project


def plan(project, name, model, start, **more):
    anterior, _, right = project.atlas.from_bregma(start)
    project.set_probe(name, model, planned_entry_um={"anterior": anterior, "right": right}, **more)


@pytest.mark.slow
def test_every_track_is_found_and_nothing_else(dyed):
    plan(dyed, "four", "NP2013", STARTS["shank 1"], roll_deg=180)
    plan(dyed, "one", "NP1000", STARTS["gaps"])
    dyed.volume.trace()
    found = {name: dyed.volume.track_points(name) * VOXEL_UM for name in dyed.volume.track_names}
    assert len(found) == len(STARTS)
    made_by = {}
    for name in STARTS:
        gaps = {own: np.median(KDTree(line(name)).query(points)[0]) for own, points in found.items()}
        made_by[name] = own = min(gaps, key=gaps.get)
        assert gaps[own] < 30 and np.linalg.norm(found[own] - line(name)[-1], axis=1).min() < 130, name
        assert np.linalg.norm(found[own][0] - found[own][-1]) > 0.9 * np.linalg.norm(DOWN), name
    assert [shank.track for shank in dyed._brain.insertion("four").shanks] == [made_by[f"shank {n}"] for n in range(4)]
    assert dyed._brain.insertion("one").shanks[0].track == made_by["gaps"]
    assert not dyed.results().insertions["needs_review"].any()


def test_two_probes_planned_at_one_track_are_ambiguous(dyed):
    for name, shift in (("a", 200), ("b", -220)):
        plan(dyed, name, "NP1000", np.add(STARTS["thick"], [shift, 0, 0]))
    dyed.volume.trace()
    assert "fits another probe's planned entry" in " ".join(dyed.results().insertions["review_reasons"])


def test_one_click_traces_one_shank_even_before_registration(dyed):
    dyed.volume.set_landmarks([])
    name = dyed.volume.trace_from(line("shank 2")[150] / VOXEL_UM + 0.5)
    assert np.median(KDTree(line("shank 2")).query(dyed.volume.track_points(name) * VOXEL_UM)[0]) < 30
    assert dyed.volume.trace_from(line("shank 2")[300] / VOXEL_UM) == name and len(dyed.volume.track_names) == 1
    with pytest.raises(ProbelocError, match="no line of dye"):
        dyed.volume.trace_from([2, 2, 2])


def test_a_rerun_keeps_corrections_and_leaves_out_what_was_rejected(demo):
    study = demo / "input" / "study.toml"
    study.write_text(study.read_text().split("[[probe]]")[0])
    assert probeloc.run_study(study, demo).tracks["track"].nunique() == 2
    with probeloc.open_project(demo / "demo.probeloc") as project:
        first, second = project.volume.track_names
        project.volume.remove_track(first)
        project.volume.set_track(second, project.volume.track_points(second)[1:])
        corrected = project.results().tracks
    np.testing.assert_array_equal(probeloc.run_study(study, demo).tracks[XYZ], corrected[XYZ])


def mark(project, points_um, space="atlas"):
    project.set_track("p", np.asarray(points_um) / (VOXEL_UM if space == "volume" else 1), space=space)
    findings = project.results().findings
    return dict(zip(findings["finding"], findings["message"]))


@pytest.mark.slow
def test_a_track_that_was_not_traced_is_compared_with_the_dye(dyed, monkeypatch):
    dyed.set_probe("p", "NP1000")
    ends = line("thick")[[0, -1]]
    assert not mark(dyed, ends)
    monkeypatch.setattr(tracing, "trace_ridges", None)  # The dye is sought only once.
    for space in ("atlas", "volume"):
        assert not mark(dyed, ends + np.array([50, 0, -50]), space) and not mark(dyed, line("gaps")[[0, -1]], space)
        assert list(mark(dyed, ends * [1, 1, -1] + [0, 0, 11360], space)) == ["track_mirrors_dye"]
        assert list(mark(dyed, ends - np.array([500, 0, 0]), space)) == ["track_off_dye"]
        kinked = [ends[0], ends[0] + 0.4 * DOWN, ends[1] - np.array([900, 0, 0])]
        assert "leaves the dye" in mark(dyed, kinked, space)["track_off_dye"]
    too_long = mark(dyed, [ends[0], ends[1] + 0.25 * DOWN])["track_end_against_dye"]
    too_short = mark(dyed, line("thick")[[0, 300]])["track_end_against_dye"]
    assert too_long.startswith("its track goes on") and too_short.startswith("the dye goes on")
    assert [int(re.search(r"\d+", text)[0]) for text in (too_long, too_short)] == pytest.approx([950, 950], abs=130)
    dyed.set_anchors("p", [probeloc.Anchor(0, -700)])
    assert "track_end_against_dye" not in set(dyed.results().findings["finding"])
    mark(dyed, ends - np.array([500, 0, 0]))
    assert "track_off_dye" in set(probeloc.open_project(dyed.path).results().findings["finding"])
