import numpy as np
import pandas as pd
import pytest
from helpers.common import XYZ

from napari_probeloc import ProbelocError


def test_lookup_rounds_to_the_nearest_voxel_and_is_zero_outside(atlas):
    column = atlas.labels[88, :, 50]
    edge = np.flatnonzero(np.diff(column))[2]
    dv = (edge + np.array([0.49, 0.51])) * 80
    assert atlas.region_ids(np.c_[[7040, 7040], dv, [4000, 4000]]).tolist() == column[edge : edge + 2].tolist()
    assert atlas.region_ids([[-6000, 4000, 5000], [1e9, 0, 0], [np.nan] * 3]).tolist() == [0, 0, 0]
    assert atlas.region_ids(np.full((2, 5, 3), 5000)).shape == (2, 5)


def test_allen_regions_agree_with_those_that_ibl_published(data, allen):
    channels = pd.read_parquet(data / "insertions" / "channels.parquet")
    ids = allen.region_ids(channels[XYZ].to_numpy())
    assert (ids == channels["region_id"]).mean() > 0.97
    assert ids.max() > 2**24


def test_allen_sides_and_bregma(allen):
    assert allen.hemispheres([[5400, 3000, 5699], [5400, 3000, 5701]]).tolist() == ["left", "right"]
    assert allen.from_bregma([7400, 1332, 3499]).tolist() == [-2000, 1000, -2240]


def test_hierarchy_holds_for_ids_past_16_bits(allen):
    regions = allen.regions
    assert [r.acronym for r in regions.ancestors("VISa5")][-3:] == ["Isocortex", "PTLp", "VISa"]
    assert {"CA1", "DG-mo"} <= {r.acronym for r in regions.descendants("HPF")}
    ids = [regions["VISa5"].id, regions["CA1"].id, regions["cc"].id, 0]
    assert regions.acronyms(regions.roll_up(ids, 1)).tolist() == ["grey", "grey", "fiber tracts", "outside"]
    assert regions.acronyms(regions.roll_up(ids, ["Isocortex", "HPF"])).tolist() == [
        "Isocortex",
        "HPF",
        "cc",
        "outside",
    ]
    assert regions.roll_up(ids, 99).tolist() == ids


def test_search_and_colours(allen):
    assert allen.regions.search("ca1")[0].name == "Field CA1"
    assert "VISp5" in [r.acronym for r in allen.regions.search("primary visual layer 5")]
    assert allen.regions.colors([[382, 0]]).tolist() == [[[126, 208, 75], [0, 0, 0]]]
    assert (allen.regions["CM"].id, allen.regions["cm"].id) == (599, 967)
    with pytest.raises(ProbelocError, match='Did you mean "VISp"'):
        allen.regions["VISpp"]
