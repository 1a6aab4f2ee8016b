"""Draw the two bars of regions beside the plots, and the anchors that join them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qtpy.QtCore import QLineF, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF

from ...atlas.regions import Region

BARS_WIDTH_PIXELS = 170  # chosen by hand, as are the other sizes here
ANCHOR_COLOR, CHOSEN_COLOR, SURFACE_COLOR = "#ff9f1a", "#ffff55", "#55d5ff"
_LABEL_PIXELS = 11


@dataclass(frozen=True)
class Band:
    region: Region
    lower_um: float
    upper_um: float


@dataclass(frozen=True)
class Bars:
    """What the bars show. `aligned` follows the anchors, and `on_track` lies as it would with the tip at the track's
    end.

    Each anchor has a height in either bar.
    """

    aligned: Sequence[Band] = ()
    on_track: Sequence[Band] = ()
    anchors: Sequence[tuple[float, float]] = ()
    chosen: int | None = None
    stretches: Sequence[tuple[float, float, bool]] = ()  # the height, the stretch, and whether it is plausible
    hints_um: Sequence[float] = ()
    surface_um: float | None = None


def draw_bars(painter: QPainter, bars: Bars, area: QRectF, left: float, pixel: Callable[[float], float]) -> None:
    """Draw the bars in `area`. Lines reach back to `left`, where the plots start, and `pixel` places a height."""
    x0, x1, x2, x3 = (area.left() + share * area.width() for share in (0.05, 0.46, 0.66, 1.0))
    font = painter.font()
    font.setPixelSize(_LABEL_PIXELS)
    painter.setFont(font)
    painter.setPen(QColor("#bbbbbb"))
    for title, start, stop in (("aligned", x0, x1), ("on the track", x2 - 14, x3)):
        painter.drawText(QRectF(start, area.top() - 15, stop - start, 14), Qt.AlignmentFlag.AlignCenter, title)
    painter.setClipRect(QRectF(left, area.top(), area.right() - left, area.height()))
    for bands, start, stop in ((bars.aligned, x0, x1), (bars.on_track, x2, x3)):
        painter.setPen(QColor("black"))
        for band in (band for band in bands if band.region.id):
            box = QRectF(QPointF(start, pixel(band.upper_um)), QPointF(stop, pixel(band.lower_um)))
            painter.fillRect(box, QColor(*band.region.color))
            painter.drawLine(QLineF(box.topLeft(), box.topRight()))
            if (shown := box.intersected(area)).height() >= _LABEL_PIXELS - 1:
                painter.drawText(shown.adjusted(0, -3, 0, 3), Qt.AlignmentFlag.AlignCenter, band.region.acronym)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(SURFACE_COLOR))
    for y in map(pixel, bars.hints_um):
        painter.drawPolygon(QPolygonF([QPointF(x0, y), QPointF(x0 - 7, y - 4), QPointF(x0 - 7, y + 4)]))
    if bars.surface_um is not None:
        painter.setPen(QPen(QColor(SURFACE_COLOR), 1, Qt.PenStyle.DashLine))
        painter.drawLine(QLineF(left, pixel(bars.surface_um), x0, pixel(bars.surface_um)))
        painter.drawText(QPointF(left + 4, pixel(bars.surface_um) - 3), "surface in the recording")
    for y_um, stretch, is_plausible in bars.stretches:
        painter.setPen(QColor("#dddddd" if is_plausible else "#ff5555"))
        painter.drawText(QRectF(x1, pixel(y_um) - 8, x2 - x1, 16), Qt.AlignmentFlag.AlignCenter, f"{stretch:.2f}")
    for number, (on_probe, on_track) in enumerate((pixel(a), pixel(b)) for a, b in bars.anchors):
        painter.setPen(QPen(QColor(CHOSEN_COLOR if number == bars.chosen else ANCHOR_COLOR), 2))
        corners = ((left, on_probe), (x1, on_probe), (x2, on_track), (x3, on_track))
        painter.drawPolyline(QPolygonF([QPointF(*corner) for corner in corners]))
