import pytest

from napari_probeloc import ProbelocError, Region, Regions
from napari_probeloc.atlas.structures import read_structures
from napari_probeloc.atlas.tissue import classify_tissue


def make_regions(*names):
    return Regions(Region(i, name, name, (0, 0, 0), (i,)) for i, name in enumerate(names, 1))


def test_the_hierarchy_is_followed_up_and_down(atlas):
    regions = atlas.regions
    assert [region.acronym for region in regions.ancestors("sFROs")] == ["brain", "sCTX", "sFRO"]
    assert [region.id for region in regions.descendants("sFRO")] == [111, 112]
    assert regions.roll_up([111, 51, 1, 0], 1).tolist() == [10, 50, 1, 0]
    assert regions.roll_up([111, 121, 51], ["sCTX", "sFRO"]).tolist() == [11, 10, 51]
    with pytest.raises(ProbelocError, match="no level -1"):
        regions.roll_up([111], -1)


def test_lookups_keep_the_shape_and_name_unknown_ids(atlas):
    assert atlas.regions.acronyms([[50, 0], [7, 50]]).tolist() == [["sTH", "outside"], ["label 7", "sTH"]]
    assert atlas.regions.colors([[50, 0]]).tolist() == [[[255, 112, 128], [0, 0, 0]]]
    assert [region.acronym for region in atlas.regions.search("DEEP frontal")] == ["sFROd"]


def test_letter_case_matters_only_where_it_tells_regions_apart():
    regions = make_regions("CM", "cm", "VISp")
    assert [regions[key].id for key in ("CM", "cm", "visp")] == [1, 2, 3]
    with pytest.raises(ProbelocError, match="names 2 regions"):
        regions["Cm"]
    with pytest.raises(ProbelocError, match='Did you mean "VISp"'):
        regions["VISpp"]


def test_tissue_is_classified_by_name():
    regions = make_regions("lateral ventricle", "optic tract", "nucleus of the solitary tract", "corpus_callosum")
    assert [classify_tissue(regions, i) for i in range(5)] == ["outside", "ventricle", "white", "grey", "white"]


def test_an_itksnap_label_file_gives_names_and_colours(tmp_path):
    (tmp_path / "a.label").write_text('# IDX R G B\n0 0 0 0 0 0 0 "Clear Label"\n  7 255 0 10 1 1 0 "pons"\n')
    assert read_structures(tmp_path / "a.label", {}) == [Region(7, "pons", "pons", (255, 0, 10), (7,))]


@pytest.mark.parametrize(("rows", "message"), [("1,a,\n1,b,", "id 1 twice"), ("1,a,2\n2,b,1", "its own ancestor")])
def test_a_table_that_is_no_tree_is_refused(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text(f"id,name,parent\n{rows}\n")
    with pytest.raises(ProbelocError, match=message):
        read_structures(tmp_path / "a.csv", {})
