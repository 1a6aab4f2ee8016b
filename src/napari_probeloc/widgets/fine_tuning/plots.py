"""Two feature plots share a depth axis with the bars of regions. Heights are the probe's y, in micrometres."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import qtpy.QtWidgets  # noqa: F401  (first, so that pyqtgraph takes napari's binding)
from pyqtgraph import GraphicsLayoutWidget, ImageItem, PlotCurveItem, ScatterPlotItem, colormap, mkBrush
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QMouseEvent, QPainter
from qtpy.QtWidgets import QSizePolicy

from ...ephys.features import Feature
from .region_bars import BARS_WIDTH_PIXELS, Bars, draw_bars

_GRAB_PIXELS = 6  # how near the mouse must be to an anchor, a border or a cluster; chosen by hand
_get_brush = cache(mkBrush)


class DepthPlots(GraphicsLayoutWidget):  # type: ignore[misc]  # pyqtgraph ships no types
    """An anchor is dragged by its height on the probe, or in the last bar by its place on the track."""

    added = Signal(float, bool)  # the height, and whether it was in the last bar
    dragged = Signal(int, float, bool)
    dropped = Signal()
    chosen = Signal(int)
    removed = Signal(int)
    cluster_clicked = Signal(int)
    hovered = Signal(float)

    def __init__(self) -> None:
        super().__init__()
        self.bars = Bars()
        self._features: list[Feature | None] = [None, None]
        self._points: list[Any] = [None, None]
        self._held: tuple[int, bool] | None = None
        self.panels = [self.addPlot(enableMenu=False) for _ in self._features]
        self._bar_box = self.addViewBox(enableMenu=False)
        self._bar_box.setFixedWidth(BARS_WIDTH_PIXELS)
        self._bar_box.setMouseEnabled(False, False)
        for panel in self.panels:
            panel.hideButtons()
            panel.setMouseEnabled(False, True)
            panel.getAxis("bottom").enableAutoSIPrefix(False)
        self.panels[1].hideAxis("left")
        self.panels[1].setYLink(self.panels[0])
        self.panels[0].getAxis("left").enableAutoSIPrefix(False)
        self.panels[0].setLabel("left", "y on the probe (µm)", color="#aaa")
        self.ci.setContentsMargins(2, 16, 4, 6)
        self.setViewportUpdateMode(self.ViewportUpdateMode.FullViewportUpdate)
        self.setMinimumHeight(280)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)

    def show_heights(self, low_um: float, high_um: float) -> None:
        self.panels[0].setYRange(float(low_um), float(high_um), padding=0)

    def show_feature(self, place: int, feature: Feature | None) -> None:
        panel, self._features[place], self._points[place] = self.panels[place], feature, None
        panel.clear()
        label, axis = "" if feature is None else feature.label, panel.getAxis("bottom")
        axis.setTicks([list(enumerate(feature.words))] if feature and feature.words else None)
        if feature is not None and np.isfinite(feature.values).any():
            if feature.kind == "image":
                panel.addItem(_make_image(feature))
            elif feature.kind == "profile":
                y_um, values = _break_at_gaps(feature)
                panel.addItem(PlotCurveItem(values, y_um, pen="#e8e8e8", connect="finite"))
            else:
                points = ScatterPlotItem(np.nan_to_num(_compute_x(feature)), feature.y_um, size=5, pen=None, brush="w")
                points.setPointsVisible(np.isfinite(feature.values))
                panel.addItem(points)
                self._points[place] = points
                label += ", log10" * _is_logarithmic(feature)
            panel.setXRange(
                *map(float, feature.x or _find_range(_compute_x(feature))), padding=0 if feature.x else 0.06
            )
        panel.setLabel("bottom", label or " ", color="#aaa")

    def add_curve(self, place: int, y_um: np.ndarray, values: np.ndarray, color: str) -> None:
        curve = PlotCurveItem(values.astype(float), y_um.astype(float), pen=color)
        self.panels[place].addItem(curve, ignoreBounds=True)

    def color_clusters(self, colors: np.ndarray) -> None:
        """Colour the points, given red, green and blue for each row of the table of clusters."""
        for feature, points in zip(self._features, self._points):
            if points is not None and feature is not None and feature.rows is not None:
                points.setBrush([_get_brush(*color) for color in colors[feature.rows].tolist()])

    def show_bars(self, bars: Bars) -> None:
        self.bars = bars
        self.viewport().update()

    def to_pixel(self, y_um: float) -> float:
        return float(self.panels[0].vb.mapViewToScene(QPointF(0, y_um)).y())

    @property
    def bar_area(self) -> QRectF:
        plots, bars = self.panels[0].vb.sceneBoundingRect(), self._bar_box.sceneBoundingRect()
        return QRectF(bars.left(), plots.top(), bars.width(), plots.height())

    def drawForeground(self, painter: QPainter, _: QRectF) -> None:
        draw_bars(painter, self.bars, self.bar_area, self.panels[0].vb.sceneBoundingRect().left(), self.to_pixel)

    def _locate(self, event: QMouseEvent) -> tuple[QPointF, float, bool]:
        """Return the mouse's place in the scene, its height on the probe, and whether it is in the last bar."""
        point = self.mapToScene(event.pos())
        on_track = point.x() > self.bar_area.right() - 0.36 * BARS_WIDTH_PIXELS
        return point, self.panels[0].vb.mapSceneToView(point).y(), on_track

    def _find_anchor(self, event: QMouseEvent) -> int | None:
        point, _, on_track = self._locate(event)
        return _find_nearest([abs(self.to_pixel(pair[on_track]) - point.y()) for pair in self.bars.anchors])

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.setFocus()
        if (number := self._find_anchor(event)) is None:
            self._click_cluster(self._locate(event)[0])
            super().mousePressEvent(event)
        elif event.button() == Qt.MouseButton.RightButton:
            self.removed.emit(number)
        else:
            self._held = number, self._locate(event)[2]
            self.chosen.emit(number)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        point, y_um, on_track = self._locate(event)
        if self._held is not None:
            self.dragged.emit(self._held[0], y_um, self._held[1])
            return
        is_over = self._find_anchor(event) is not None
        self.viewport().setCursor(Qt.CursorShape.SizeVerCursor if is_over else Qt.CursorShape.ArrowCursor)
        if self.bar_area.contains(point) and not on_track:
            self.hovered.emit(y_um)
        super().mouseMoveEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._held is None:
            super().mouseReleaseEvent(event)
        else:
            self._held = None
            self.dropped.emit()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """Add an anchor. In a bar, it snaps to a border that is near."""
        point, y_um, on_track = self._locate(event)
        if self._find_anchor(event) is None and event.button() == Qt.MouseButton.LeftButton:
            borders = [band.upper_um for band in (self.bars.on_track if on_track else self.bars.aligned)]
            near = _find_nearest([abs(self.to_pixel(border) - point.y()) for border in borders])
            self.added.emit(borders[near] if near is not None and self.bar_area.contains(point) else y_um, on_track)

    def _click_cluster(self, point: QPointF) -> None:
        for panel, feature in zip(self.panels, self._features):
            if feature is not None and feature.rows is not None and panel.vb.sceneBoundingRect().contains(point):
                at, (wide, high) = panel.vb.mapSceneToView(point), panel.vb.viewPixelSize()
                apart = np.hypot((_compute_x(feature) - at.x()) / wide, (feature.y_um - at.y()) / high)
                if (near := _find_nearest(np.nan_to_num(apart, nan=np.inf).tolist())) is not None:
                    self.cluster_clicked.emit(int(feature.rows[near]))


def _find_nearest(pixels: Sequence[float]) -> int | None:
    return int(np.argmin(pixels)) if len(pixels) and min(pixels) <= _GRAB_PIXELS else None


def _is_logarithmic(feature: Feature) -> bool:
    return feature.kind == "points" and feature.label in ("Hz", "spikes") and float(np.nanmin(feature.values)) >= 0


def _compute_x(feature: Feature) -> np.ndarray:
    if feature.words:  # spread out, so that they do not hide each other
        return feature.values + np.random.default_rng(0).uniform(-0.3, 0.3, len(feature.values))
    return np.log10(np.maximum(feature.values, 1e-3)) if _is_logarithmic(feature) else feature.values


def _find_range(values: np.ndarray) -> tuple[float, float]:
    """Choose an axis's range, so that a few wild values, as of a broken channel, do not squash the rest."""
    known = values[np.isfinite(values)].astype(float)
    low, high = np.percentile(known, [1, 99])
    return float(max(known.min(), 1.5 * low - 0.5 * high)), float(min(known.max(), 1.5 * high - 0.5 * low) + 1e-9)


def _break_at_gaps(feature: Feature) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights and the values, with NaN wherever unrecorded sites should break the curve."""
    gaps = np.flatnonzero(np.diff(feature.y_um) > 4 * np.median(np.diff(feature.y_um, append=np.inf))) + 1
    return np.insert(feature.y_um, gaps, feature.y_um[gaps]), np.insert(feature.values, gaps, np.nan)


def _make_image(feature: Feature) -> Any:
    values, (left, right) = feature.values, feature.x or (0, 1)
    low, high = np.nanpercentile(values, [2, 99])
    levels = low, high if high > low else np.add(np.nanmax(values), 1e-6)
    image = ImageItem(values, axisOrder="row-major", levels=levels)
    image.setColorMap(colormap.get("magma"))
    step_um = np.ptp(feature.y_um) / max(len(values) - 1, 1) or 20.0
    image.setRect(QRectF(left, feature.y_um[0] - step_um / 2, right - left, step_um * len(values)))
    return image
