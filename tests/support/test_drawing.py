"""The report's painter must put everything where matplotlib, which writes the exported figures, puts it."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from napari_probeloc.support.drawing import vector
from napari_probeloc.support.drawing.panel import Panel, choose_ticks
from napari_probeloc.support.drawing.raster import DOTS_PER_INCH, paint_sketch
from napari_probeloc.support.drawing.sketch import Sketch

RED, BLUE, WHITE = (255, 0, 0), (0, 0, 255), (255, 255, 255)


def make_panel():
    """A panel of 100 × 100 units over the pixels 125 to 250, with y growing downwards."""
    panel = Panel(sketch := Sketch(3, 3), 1, 1, 1, 1)
    panel.set_extent((0, 100, 100, 0))
    return sketch, panel


def test_an_image_and_a_dot_agree_on_left_and_top():
    sketch, panel = make_panel()
    pixels = np.full((10, 10, 3), 255, np.uint8)
    pixels[1:4, 6:9] = RED
    panel.draw_image(pixels)
    panel.draw_dots([75], [25], "blue", 3)
    painted = np.asarray(paint_sketch(sketch))
    for color in (RED, BLUE):
        assert ndimage.center_of_mass((painted == color).all(axis=2)) == pytest.approx((155.75, 218.25), abs=0.8)


def test_data_stays_in_its_panel_and_gaps_stay_open():
    sketch, panel = make_panel()
    panel.draw_line([-1e12, 30, np.nan, 70, np.inf, 80, 500], 50, "red", 2)
    panel.draw_line([200, 300], [200, 300], "red", 2)
    panel.draw_line([np.nan], [np.nan], "red", 2)
    panel.draw_dots([np.nan, 150], [1, 1], "red", 3)
    panel.draw_dots([], [], "red", 3)
    panel.write("outside", 150, 50, 8)
    rows, columns = np.nonzero((np.asarray(paint_sketch(sketch)) != WHITE).any(axis=2))
    assert (columns.min(), columns.max()) == (125, 249) and np.ptp(rows) <= 4
    assert not ((columns > 164) & (columns < 223)).any()


@pytest.mark.parametrize(
    "draw",
    [
        lambda panel: panel.draw_image(np.array([[[0] * 3, WHITE]], np.uint8).repeat(20, 1), (10, 60, 40, 20)),
        lambda panel: panel.draw_band(20, 130, "#336699"),
        lambda panel: panel.draw_line([10, 30, 160], [90, 20, 40], "yellow", 0.8, is_outlined=True, dashes=(4, 3)),
        lambda panel: panel.draw_dots([10, 80], [30, 35], np.array([RED, BLUE], np.uint8), 7, opacity=0.6),
        lambda panel: panel.draw_ring(20, 70, "black", 9),
        lambda panel: panel.write("$CA1 µm$ →", 20, 70, 7, across="left", down="top", color="red", is_outlined=True),
        lambda panel: panel.write_title("Atlas"),
        lambda panel: panel.draw_axes("← left", choose_ticks(0, 100, 2), "Height (µm)", choose_ticks(0, 100, 4)),
    ],
)
def test_both_painters_draw_the_same(draw, monkeypatch):
    monkeypatch.setattr(vector, "_DOTS_PER_INCH", DOTS_PER_INCH)
    sketch, panel = make_panel()
    draw(panel)
    pictures = paint_sketch(sketch), Image.open(io.BytesIO(vector.encode_vector_file(sketch, "png")))
    ours, theirs = (255.0 - np.asarray(picture.convert("L")) for picture in pictures)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.25)
    assert np.corrcoef(*(ndimage.gaussian_filter(ink, 3).ravel() for ink in (ours, theirs)))[0, 1] > 0.93


def test_ticks_are_round_and_within_the_range():
    assert choose_ticks(0, 1.1, 2) == [(0, "0"), (1, "1")]
    assert [label for _, label in choose_ticks(8000, -2300, 7)] == ["−2000", "0", "2000", "4000", "6000", "8000"]
    assert [label for _, label in choose_ticks(-0.01, 0.31, 4)] == ["0", "0.1", "0.2", "0.3"]
