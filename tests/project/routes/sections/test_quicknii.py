import json

import numpy as np
import pytest

from napari_probeloc import ProbelocError
from napari_probeloc.geometry import affine
from napari_probeloc.project.routes.sections.quicknii import read_anchored_series

VECTORS = [400, 200, 300, -400, 0, 0, 0, 0, -300]


def write_series(folder, **changes):
    entry = {"filename": "scans\\brain_s7.png", "width": 80, "height": 60, "anchoring": VECTORS} | changes
    unanchored = {"filename": "brain_s8.png", "width": 80, "height": 60}
    (folder / "series.json").write_text(json.dumps({"slices": [entry, unanchored]}))
    return folder / "series.json"


def test_a_section_is_found_by_name_or_number_and_spans_its_vectors_at_any_size(tmp_path):
    series = read_anchored_series(write_series(tmp_path))
    (section,) = series.sections
    assert series.find_section("BRAIN_s7.tif", None) is series.find_section("other.tif", 7) is section
    assert series.find_section("brain_s8.png", 8) is None
    corners = affine.apply(section.compute_matrix((600, 800), np.eye(4)), [[0, 0], [0, 800], [600, 0]])
    np.testing.assert_allclose(corners, [[400, 200, 300], [0, 200, 300], [400, 200, 0]], atol=1e-9)


def test_xml_gives_the_same_vectors(tmp_path):
    anchoring = "&amp;".join(
        f"{a}{b}={value}" for (a, b), value in zip(((a, b) for a in "ouv" for b in "xyz"), VECTORS)
    )
    (tmp_path / "s.xml").write_text(f"<slice filename='a.png' width='80' height='60' anchoring='{anchoring}'/>")
    assert read_anchored_series(tmp_path / "s.xml").sections[0].vectors.ravel().tolist() == VECTORS


def test_a_marker_moves_its_pixel_back_to_where_it_came_from(tmp_path):
    (section,) = read_anchored_series(write_series(tmp_path, markers=[[36, 33, 40, 30]])).sections
    np.testing.assert_allclose(section.compute_warp((60, 80)).forward(np.array([[30.0, 40.0]])), [[33, 36]], atol=0.1)


def test_an_anchoring_that_spans_no_plane_is_refused(tmp_path):
    with pytest.raises(ProbelocError, match="anchored to a line"):
        read_anchored_series(write_series(tmp_path, anchoring=[0, 0, 0, 9, 0, 0, 9, 0, 0]))
