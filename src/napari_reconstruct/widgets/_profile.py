"""Line profiles: the layers' values along a line that can be dragged."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..io import short_unit
from ..layers import TEMPORARY, Picture, ViewPoint, add_layer
from ._plot import Curve, Plot
from ._runner import Runner

_SAMPLES = 600  # along the line


class Profile:
    """A line in the displayed plane, which moves with the sliders, and the plot of the values along it."""

    def __init__(self, viewer: Any, layers: list[Any], runner: Runner, plot: Plot) -> None:
        self._viewer = viewer
        self._runner = runner
        self._plot = plot
        self._pictures = [Picture.of(layer) for layer in layers]
        first = self._pictures[0]
        units = viewer.layers.extent.units
        self._units = layers[0].units if units is None else units[-layers[0].ndim :]
        self._extent = layers[0].extent.world * first.placement.factors_to(self._units)
        plot.set_x_unit(short_unit(self._units[-1]) or "pixels")
        self._axes = first.axes_in_view(ViewPoint.in_view(viewer))
        # napari steps a slider by the finest scale of any layer, so the line takes that scale across slices.
        self._scale = np.array(viewer.layers.extent.step[-layers[0].ndim :], float)
        self._scale[self._axes] = 1
        style = {
            "name": "profile line",
            "shape_type": "line",
            "scale": self._scale,
            "units": self._units,
            "edge_color": "orange",
        }
        width = float(np.ptp(self._extent, axis=0)[self._axes].max()) / 120
        self.line = add_layer(
            viewer,
            ([self._initial_line()], style | {"edge_width": width, "metadata": {TEMPORARY: True}}, "shapes"),
        )
        self.line.mode = "direct"
        self.line.selected_data = {0}  # or the first drag would only select it
        self.line.mouse_drag_callbacks.append(_move_whole)
        dims = viewer.dims.events
        self._connections = (
            (self.line.events.set_data, self._measure),
            (dims.point, self._follow),
            (dims.order, self._follow),
        )
        for event, callback in self._connections:
            event.connect(callback)
        self._measure()

    def stop(self) -> None:
        for event, callback in self._connections:
            event.disconnect(callback)
        self._plot.show(())

    def _in_plane(self, positions: np.ndarray) -> np.ndarray:
        """Return the line layer's vertices for world positions of shape (n, 2) in the displayed plane."""
        vertices = np.tile(np.array(self._viewer.dims.point[-len(self._units) :], float), (len(positions), 1))
        vertices[:, self._axes] = positions
        return vertices / self._scale

    def _in_world(self) -> np.ndarray:
        return np.array(self.line.data[-1]) * self._scale

    def _initial_line(self) -> np.ndarray:
        """Return the vertices of the initial line, which runs horizontally through the middle."""
        low, high = self._extent[:, self._axes]
        inset = 0.05 * (high[1] - low[1])
        return self._in_plane(
            np.array([[(low[0] + high[0]) / 2, column] for column in (low[1] + inset, high[1] - inset)])
        )

    def _follow(self, _: Any) -> None:
        before = self._axes
        self._axes = self._pictures[0].axes_in_view(ViewPoint.in_view(self._viewer))
        is_kept = before == self._axes and len(self.line.data)
        self.line.data = [
            self._in_plane(self._in_world()[:, self._axes]) if is_kept else self._initial_line()
        ]
        self.line.selected_data = {0}

    def _measure(self, _: Any = None) -> None:
        if len(self.line.data):
            point = ViewPoint.in_view(self._viewer)
            axes = sorted(self._axes)
            path = self._in_world()[:, axes]
            units = [self._units[axis] for axis in axes]
            self._runner.start(
                lambda _: [
                    _sample_profile(picture.slice_at(point), path, units) for picture in self._pictures
                ],
                self._plot.show,
            )


def _move_whole(line: Any, event: Any) -> Iterator[None]:
    """Drag the whole line by its middle, which napari's mode for dragging vertices does not do."""
    shape, vertex = line.get_value(event.position, world=True)
    start = line.world_to_data(event.position)
    yield
    if shape is None or vertex is not None:
        return
    shapes = line.data
    while event.type == "mouse_move":
        line.data = [
            *shapes[:shape],
            shapes[shape] + line.world_to_data(event.position) - start,
            *shapes[shape + 1 :],
        ]
        line.selected_data = {shape}
        yield


def _sample_profile(picture: Picture, path: np.ndarray, units: Any) -> Curve:
    """Return a 2D picture's values along a path in world coordinates of `units`, NaN where it leaves the picture."""
    from scipy import ndimage

    arc_length = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    distance = np.linspace(0, arc_length[-1], _SAMPLES)
    world = [*(np.interp(distance, arc_length, column) for column in path.T), np.ones(distance.size)]
    index = np.linalg.solve(picture.placement.to_world_in(units), world)[:2]
    inside = np.all((index >= -0.5) & (index <= np.array(picture.shape)[:, np.newaxis] - 0.5), axis=0)
    grey = picture.load_grey()
    values = ndimage.map_coordinates(
        grey.astype(np.float32) if grey.dtype == np.float16 else grey, index, float, order=1, mode="nearest"
    )
    return Curve(picture.name, distance, np.where(inside, values, np.nan))
