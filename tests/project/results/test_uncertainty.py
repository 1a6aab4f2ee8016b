import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers.common import XYZ
from hypothesis import given
from hypothesis import strategies as st

import napari_probeloc as probeloc
from napari_probeloc import Anchor, ProbelocError, Recording, Spikes
from napari_probeloc.alignment.peaks import fit_peaks
from napari_probeloc.alignment.posterior import Posterior
from napari_probeloc.alignment.search_grid import STRETCHES, SearchGrid
from napari_probeloc.atlas.borders import measure_border_distances
from napari_probeloc.project.routes.volume.volume_map import get_volume


@pytest.mark.slow
@given(st.tuples(*[st.floats(0.25, 0.75)] * 3))
def test_the_distance_to_a_border_is_that_of_a_full_search(atlas, shares):
    position = atlas.size_um * shares
    indices = np.indices(atlas.labels.shape, sparse=True)
    gaps_um = [np.maximum(abs(i * step - at) - step / 2, 0) for i, step, at in zip(indices, atlas.voxel_um, position)]
    expected = np.sqrt(sum(gap**2 for gap in gaps_um)[atlas.labels != atlas.region_ids(position)].min())
    assert measure_border_distances(atlas, position[None])[0] == pytest.approx(expected, abs=1e-6)


def test_anchors_narrow_the_radius_most_where_they_are(project):
    by_dye = project.results().sites
    project.set_anchors("p", [Anchor(0, 209), Anchor(1000, 1209)])
    sites = project.results().sites
    assert by_dye["radius90_um"].min() > 420 and 60 < sites["radius90_um"][50] < 100 < sites["radius90_um"].iloc[-1]
    assert (sites["region_probability"] + sites["runner_up_probability"] <= 1).all()
    assert (sites["runner_up_id"] != sites["region_id"]).all()
    near, far = sites["boundary_um"] < 20, sites["boundary_um"] > 1.5 * sites["radius90_um"]
    assert sites["region_probability"][near].mean() < 0.7 and sites["region_probability"][far].min() > 0.95
    pd.testing.assert_series_equal(project.insertion("p").channels()["radius90_um"], sites["radius90_um"])


def test_a_second_hill_is_a_rival():
    search = SearchGrid.between(1000, 0, 3000)
    hills = [share * np.exp(search.score_observation(1000, at, 50)) for share, at in ((0.7, 1000), (0.3, 1800))]
    probability = sum(hills) * np.exp(-0.5 * ((STRETCHES - 1) / 0.03) ** 2)
    (best, first), (rival, second) = Posterior(search, probability / probability.sum(), 1000).find_solutions()
    assert abs(best.shift_um - 1000) < 50 and abs(rival.shift_um - 1800) < 10
    assert (first, second) == pytest.approx((0.7, 0.3), abs=0.01)


@given(st.floats(300, 1500), st.floats(600, 1800), st.floats(0.3, 3))
def test_two_peaks_are_found(lower, apart, ratio):
    y_um = np.arange(0, 3800.0, 20)
    values = np.exp(-0.5 * ((y_um - lower) / 90) ** 2) + ratio * np.exp(-0.5 * ((y_um - lower - apart) / 150) ** 2)
    found = fit_peaks(y_um, 5 + values + np.random.default_rng(0).normal(0, 0.02, len(y_um)), 2)
    np.testing.assert_allclose(found.centres_um, [lower, lower + apart], atol=15)


def test_the_accuracy_check_finds_a_planted_offset(demo, pictures):
    with probeloc.open_project(demo / "demo.probeloc") as project:
        own, rng = project.insertion("probe00"), np.random.default_rng(0)
        sites = own.channels()
        centre = project.atlas_to_volume(sites[sites["y_um"] == 1500][XYZ].mean())
        grid = np.moveaxis(np.indices(get_volume(project._brain).shape), 0, -1)
        glow = np.exp(-0.5 * (((grid - centre) * get_volume(project._brain).voxel_um / 200) ** 2).sum(axis=-1))
        tifffile.imwrite(demo / "target.tif", (1000 * glow).astype(np.uint16))
        project.volume.set_channel("target", demo / "target.tif")
        events, at = np.arange(1.0, 41), sites["channel"].to_numpy()[::4]
        answers = np.round(12 * np.exp(-0.5 * ((sites["y_um"].to_numpy()[::4] - 1620) / 150) ** 2)).astype(int)
        times = [
            np.r_[rng.uniform(0, 42, 40), (events[:, None] + rng.uniform(0, 0.05, (40, n))).ravel()] for n in answers
        ]
        spikes = Spikes(np.concatenate(times), np.repeat(np.arange(len(at)), list(map(len, times))))
        own.remove_recording(own.recording_names[0])
        clusters = {"cluster_id": np.arange(len(at)), "channel": at}
        own.add_recording(
            Recording(channels={"channel": sites["channel"].to_numpy()}, clusters=clusters, spikes=spikes)
        )
        own.set_events(events, window_s=0.2)
        with pytest.raises(ProbelocError, match='Did you mean "target"'):
            project.check_accuracy("traget")
        project.check_accuracy("target")
        table = probeloc.write_results(project, demo / "again").accuracy
    assert table["probe"].tolist() == ["probe00"] and table["offset_um"][0] == pytest.approx(120, abs=30)
    page = (demo / "again/report.html").read_text(encoding="utf-8")
    assert "µm above it" in page and 'alt="Fluorescence and evoked activity' in page
