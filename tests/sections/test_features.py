import numpy as np
import pytest

from napari_probeloc.sections.features import compute_features, correlate_features


def test_edges_match_in_an_inverted_stain_and_brightness_does_not(cut_section):
    tissue, _ = cut_section(7000)
    plain, inverted = (compute_features(image, tissue.mask) for image in (tissue.values, 2 - tissue.values))
    weight = tissue.mask.astype(np.float32)
    assert correlate_features(plain[:3], inverted[:3], weight) == pytest.approx(1, abs=1e-3)
    assert correlate_features(plain[3:], inverted[3:], weight) == pytest.approx(-1, abs=1e-3)
