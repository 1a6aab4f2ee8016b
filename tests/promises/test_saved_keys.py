"""A project finds its saved fits and features by digests of their inputs. Were one to change, old projects would
silently compute again. The expected keys are those that release 425e14c wrote."""

import shutil
from pathlib import Path

import pytest

import napari_probeloc as probeloc
from napari_probeloc.project.insertions.recordings import compute_feature_key
from napari_probeloc.project.routes.sections.study import compute_series_keys
from napari_probeloc.project.routes.volume.registration import digest_fit_inputs
from napari_probeloc.project.routes.volume.volume_map import get_volume


@pytest.fixture
def released(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), tmp_path)
    return lambda kind: probeloc.open_project(tmp_path / f"{kind}.probeloc")._brain


def test_a_recordings_features_keep_their_key(released):
    (saved,) = released("volume").insertion("p").recordings
    assert compute_feature_key(saved.source, saved.probe, saved.choices, saved.settings) == saved.inputs


def test_a_series_keeps_its_key(released):
    brain, contents = released("sections"), [("a_s0.tif", "0123456789abcdef0123")]
    settings = brain.state.series.settings
    assert "8b3082a66a2813147200" in compute_series_keys(contents, settings, brain.atlas, [])
    assert "8b3082a66a2813147200" not in compute_series_keys(contents, settings.but(ordered=False), brain.atlas, [])


def test_only_a_ct_keeps_the_skulls_settings(released):
    """Release 425e14c saved them with every volume."""
    assert "ct" not in released("volume").state.model_dump()["volume"]
    assert released("ct").state.model_dump()["volume"]["ct"]["painted"] == ((40, 5, 40, 800),)


@pytest.mark.parametrize("kind", ["volume", "ct"])
def test_a_fit_keeps_its_key(released, kind):
    brain = released(kind)
    assert digest_fit_inputs(brain, get_volume(brain)) == get_volume(brain).fit.inputs
    assert get_volume(brain).stale_fit_note is None
