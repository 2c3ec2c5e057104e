"""A line plot in the colours of napari's theme."""

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt

from ._panel import Panel

# Okabe and Ito's colours, which stay apart for colour-blind eyes, and show on dark and on light.
_COLOURS = ("#2f9be0", "#e08a00", "#009e73", "#d55e00", "#cc79a7", "#8c8c8c", "#8a7be0", "#a39a00")
_MAX_NAME_LENGTH = 28  # characters in the legend


class Curve(NamedTuple):
    """A line without a name is drawn thin and grey, and left out of the legend."""

    name: str
    x: np.ndarray | Sequence[float]
    y: np.ndarray | Sequence[float]
    dashed: bool = False


class Plot:
    """A plot with a legend, in the widget's bottom dock. With `logarithmic`, x is logarithmic and points are marked."""

    def __init__(
        self, panel: Panel, title: str, x_label: str, y_label: str = "", logarithmic: bool = False
    ) -> None:
        self._viewer = panel.viewer
        self._labels = {"bottom": x_label, "left": y_label}
        self._x_label = x_label
        self.native = pyqtgraph.GraphicsLayoutWidget()
        self.native.setMinimumHeight(120)
        self.native.ci.setContentsMargins(0, 4, 6, 0)
        self.item = self.native.addPlot(row=0, col=0, enableMenu=False)
        self.item.setMouseEnabled(False, False)
        self.item.hideButtons()
        self.item.setLogMode(logarithmic, False)
        # Beside the axes, where it hides no curve.
        self._legend = pyqtgraph.LegendItem(verSpacing=-6)
        self.native.addItem(self._legend, row=0, col=1)
        self._curves: Sequence[Curve] = ()
        self._markers = logarithmic
        panel.listen(self._viewer.events.theme, self._draw)
        self._dock = panel.wide_dock(title)
        self._dock.add(self.native)
        self.show(())

    def set_x_unit(self, unit: str) -> None:
        self._labels["bottom"] = f"{self._x_label} ({unit})"

    def show(self, curves: Sequence[Curve]) -> None:
        """Draw the curves, or hide the plot if there are none."""
        self._curves = curves
        self._dock.set_shown(self.native, bool(curves))
        self._draw()

    def _draw(self, _: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        text_colour = theme.text.as_hex()
        self.native.setBackground(theme.background.as_hex())
        for side, label in self._labels.items():
            axis = self.item.getAxis(side)
            axis.setPen(text_colour)
            axis.setTextPen(text_colour)
            axis.enableAutoSIPrefix(False)
            axis.setLabel(label or None, color=text_colour)
        self.item.clear()
        self._legend.clear()
        self._legend.setLabelTextColor(text_colour)
        named = 0
        for curve in self._curves:
            colour = _COLOURS[named % len(_COLOURS)] if curve.name else "#8c8c8c"
            line = self._plot_curve(curve, colour)
            if curve.name:
                self._legend.addItem(line, html.escape(_shorten(curve.name)))
                named += 1
        if self._markers:  # pyqtgraph's own labels of a logarithmic axis run into each other
            ticks = [step * 10**power for power in range(8) for step in (1, 2, 5)]
            self.item.getAxis("bottom").setTicks([[(np.log10(tick), f"{tick:,}") for tick in ticks]])
        self._legend.setMaximumHeight(22 * named + 8)
        longest = max((len(curve.name) for curve in self._curves), default=0)
        self.native.ci.layout.setColumnFixedWidth(1, 60 + 8 * min(longest, _MAX_NAME_LENGTH))

    def _plot_curve(self, curve: Curve, colour: str) -> Any:
        style = Qt.PenStyle.DashLine if curve.dashed else Qt.PenStyle.SolidLine
        pen = pyqtgraph.mkPen(colour, width=2 if curve.name else 1, style=style)
        markers = {}
        if self._markers:
            markers = {"symbol": "o", "symbolSize": 5, "symbolBrush": colour, "symbolPen": None}
        x = np.asarray(curve.x, float)
        y = np.asarray(curve.y, float)
        return self.item.plot(x, y, pen=pen, connect="finite", antialias=True, **markers)


def _shorten(name: str) -> str:
    return name if len(name) <= _MAX_NAME_LENGTH else f"{name[:12]}…{name[-15:]}"
