import numpy as np
from scipy import ndimage

from napari_probeloc.sections.dye import SectionDye, find_lettering
from napari_probeloc.sections.preprocessing.masking import Stain

ROWS, COLUMNS = np.indices((200, 240))
TISSUE = np.hypot((ROWS - 100) / 90, (COLUMNS - 120) / 110) < 1


def test_ridges_lie_on_a_streak_of_dye_and_not_on_bleed_through():
    rng = np.random.default_rng(0)
    anatomy = (TISSUE * (100 + 200 * (np.abs(COLUMNS - 70) < 3))).astype(np.float32)
    streak = 80 * np.exp(-0.5 * ((COLUMNS - 150) / 2) ** 2) * (np.abs(ROWS - 100) < 50)
    channel = (0.4 * anatomy + streak + rng.normal(0, 1, TISSUE.shape)).astype(np.float32)
    dye = SectionDye.from_channel(channel, Stain(anatomy, TISSUE, TISSUE | True), 2.0, is_anatomy=False)
    ridges = dye.find_ridges(15)
    assert np.median(np.abs(ridges.pixels[:, 1] - 150)) < 0.3 and np.abs(ridges.pixels[:, 1] - 150).max() < 4
    assert np.ptp(ridges.pixels[:, 0]) > 90 and np.median(np.abs(ridges.across[:, 1])) > 0.9


def test_a_scale_bar_is_lettering_and_saturated_dye_is_not():
    bar, spot = (np.abs(ROWS - 185) < 3) & (COLUMNS > 180), np.hypot(ROWS - 80, COLUMNS - 80) < 6
    channels = np.array([ndimage.binary_dilation(spot, iterations=8) | bar, spot | bar, spot | bar]) * np.float32(255)
    lettering = find_lettering(channels)
    assert lettering[bar].all() and not lettering[spot].any()


def test_cropping_keeps_every_ridge_in_its_place():
    tissue = np.pad(TISSUE, ((61, 40), (83, 50)))
    channel = np.random.default_rng(0).gamma(2, 10, tissue.shape).astype(np.float32)
    dye = SectionDye.from_channel(channel, Stain(0 * channel, tissue, tissue | True), 2.0, is_anatomy=False)
    cropped, first = dye.crop()
    whole, kept = dye.find_ridges(2), cropped.find_ridges(2)
    assert len(whole.pixels) > 100 and cropped.amount.size < 0.7 * dye.amount.size
    np.testing.assert_allclose(kept.pixels + first, whole.pixels, atol=1e-3)
    np.testing.assert_allclose(kept.widths, whole.widths, atol=1e-3)
