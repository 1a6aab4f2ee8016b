from dataclasses import fields, replace

import numpy as np
from scipy import ndimage

from napari_probeloc.sections.features import BACKGROUND
from napari_probeloc.sections.reference.atlas_block import AtlasBlock
from napari_probeloc.sections.reference.contrasts import build_references, select_synthesis_inputs
from napari_probeloc.sections.reference.nuclear import PREDICTORS, WEIGHTS_FILE, predict_stain
from napari_probeloc.sections.reference.reference_cache import recall_references


def test_a_tilted_cut_is_scipys(block):
    in_plane, slopes = np.random.default_rng(0).uniform(1000, 7000, (2, 9, 11)), np.array([0.1, -0.05])
    voxels = (block.to_stack(7000, slopes, in_plane) - block.origin_um) / block.voxel_um
    expected = ndimage.map_coordinates(block.values, np.moveaxis(voxels, -1, 0), order=1)
    np.testing.assert_allclose(block.cut(block.values, 7000, slopes, in_plane), expected, atol=1e-3)


def test_an_atlas_without_the_allen_regions_has_a_fibre_stain_and_no_nuclear_stain(atlas, block):
    template, fibres = references = build_references(atlas, block)
    assert (template.name, fibres.name) == ("template", "fibre stain")
    inside = (block.brain == 1) & (template.values > 0.5)
    assert np.corrcoef(template.values[inside], fibres.values[inside])[0, 1] < -0.99
    assert select_synthesis_inputs(fibres, references) == [fibres]


def test_the_nuclear_model_applies_each_regions_weights(atlas, block):
    weights = np.zeros((max(numbers.max() for numbers in block.regions) + 1, len(PREDICTORS)))
    weights[:, 0] = np.linspace(0.5, 1.5, len(weights))
    first, second = block.regions
    expected = np.where(first == 0, BACKGROUND, weights[first, 0])
    np.testing.assert_allclose(predict_stain(atlas, block, weights)[first == second], expected[first == second], 1e-5)


def test_the_shipped_weights_have_a_column_for_each_predictor():
    assert ",".join(["id", "acronym", *PREDICTORS]) in WEIGHTS_FILE.read_text(encoding="utf-8").splitlines()


def test_cached_references_are_those_of_their_own_atlas_and_plane(atlas, tmp_path, monkeypatch):
    monkeypatch.setenv("PROBELOC_CACHE", str(tmp_path))
    monkeypatch.setattr("napari_probeloc.support.array_cache._MIN_VOXELS", 0)
    other = replace(atlas, _loaded={name: atlas.reference(name)[::-1] for name in atlas.reference_names})
    for own, plane in [(atlas, "coronal"), (atlas, "sagittal"), (other, "coronal"), (atlas, "coronal")]:
        recalled, built = recall_references(own, plane), build_references(own, AtlasBlock.from_atlas(own, plane))
        np.testing.assert_equal(*([(each.name, each.values) for each in found] for found in (recalled, built)))
        for field in fields(AtlasBlock):
            np.testing.assert_equal(getattr(recalled[0].block, field.name), getattr(built[0].block, field.name))
    assert len(list(tmp_path.glob("sections-*"))) == 3
