import numpy as np

from napari_probeloc.sections.preprocessing.splitting import separate_sections


def test_touching_and_halved_sections_are_boxed_in_reading_order_under_uneven_light():
    rows, columns = np.indices((340, 560))
    centres = [(90, 110), (90, 268), (90, 450), (250, 110), (250, 300)]
    tissue = np.any([np.hypot((rows - row) / 55, (columns - column) / 80) < 1 for row, column in centres], axis=0)
    tissue &= ~((rows > 170) & (np.abs(columns - 300) < 4))
    image = (20 + 100 * tissue) * (0.6 + columns / 700) + np.random.default_rng(0).normal(0, 2, tissue.shape)
    boxes = separate_sections(image.astype(np.float32), 1.0, 200)
    np.testing.assert_allclose([[(side.start + side.stop) / 2 for side in box] for box in boxes], centres, atol=4)
