"""A wipe: the upper layer ends at a divider, which can be dragged."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..layers import TEMPORARY, Picture, Point, add

_LINE, _KNOB, _REACH = (
    3,
    11,
    14,
)  # screen pixels: the line's width, the knob's radius, and how near a press must be


class Wipe:
    """Crops `layer`, a copy of the picture: napari's clipping planes do nothing in 2D."""

    def __init__(
        self,
        viewer: Any,
        layer: Any,
        below: Any,
        picture: Picture,
        share: float,
        on_drag: Callable[[float], None],
    ) -> None:
        self._viewer, self._layer, self._picture, self._on_drag = viewer, layer, picture, on_drag
        self._share, self._below = share, below
        style = {"name": "divider", "ndim": len(picture.shape), "opacity": 1.0}
        self.divider = add(viewer, (None, style | picture.placement.keywords({TEMPORARY: True}), "shapes"))
        self.divider.editable = False
        self._events = viewer.dims.events.point, viewer.dims.events.order, viewer.scene.camera.events.zoom
        for event in self._events:
            event.connect(self._follow)
        viewer.mouse_drag_callbacks.append(self._drag)
        self.move(share)

    def stop(self) -> None:
        for event in self._events:
            event.disconnect(self._follow)
        self._viewer.mouse_drag_callbacks.remove(self._drag)

    def move(self, share: float) -> None:
        self._share, picture = share, self._picture
        across = self._axes[1]
        kept = max(1, round(share * picture.shape[across]))
        if (shape := (*picture.shape[:across], kept, *picture.shape[across + 1 :])) != self._layer.data.shape[
            : len(picture.shape)
        ]:
            self._layer.data = picture.data[tuple(slice(0, n) for n in shape)]
        self._draw(kept - 0.5)
        self._name_sides()

    def _name_sides(self) -> None:
        """The cropped layer keeps its first columns, which a flip or a turn may put on any side."""
        point = Point.in_view(self._viewer)
        to_world = self._picture.placement.to_screen_at(point)[:-1, self._axes[1]]
        down, right = to_world[self._axes]
        vertical, horizontal = self._viewer.scene.camera.orientation2d
        if abs(right) >= abs(down):
            sides = ("top_left", "top_right")[:: 1 if (right > 0) == (horizontal == "right") else -1]
        else:
            sides = ("top_left", "bottom_left")[:: 1 if (down > 0) == (vertical == "down") else -1]
        self._layer.name_overlay.position, self._below.name_overlay.position = sides

    @property
    def _axes(self) -> list[int]:
        return self._picture.axes_in_view(Point.in_view(self._viewer))

    def _pixels_of(self, axis: int) -> float:
        """Return how many of the picture's pixels along an axis make one of the screen."""
        to_world = self._picture.placement.to_screen_at(Point.in_view(self._viewer))
        return 1 / (self._viewer.scene.camera.zoom * float(np.linalg.norm(to_world[:, axis])))

    def _follow(self, _: Any) -> None:
        self.move(self._share)

    def _draw(self, column: float) -> None:
        (down, across), picture = self._axes, self._picture
        rows, tall, wide = picture.shape[down], self._pixels_of(down), self._pixels_of(across)

        def box(top: float, bottom: float, half: float) -> np.ndarray:
            corners = np.tile(np.array(picture.index_at(Point.in_view(self._viewer)), float), (4, 1))
            corners[:, down], corners[:, across] = (
                (top, top, bottom, bottom),
                column + half * np.array([-1, 1, 1, -1]),
            )
            return corners

        middle = (rows - 1) / 2
        shapes = [
            box(-0.5, rows - 0.5, _LINE / 2 * wide),
            box(middle - _KNOB * tall, middle + _KNOB * tall, _KNOB * wide),
        ]
        self.divider.data = []
        self.divider.add(shapes, shape_type=["rectangle", "ellipse"], face_color="orange", edge_width=0)

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        across = self._axes[1]
        size = self._picture.shape[across]

        def column() -> float:
            to_world = self._picture.placement.to_screen_at(Point.in_view(viewer))
            return (
                float(np.linalg.solve(to_world, [*event.position[-len(self._picture.shape) :], 1])[across])
                + 0.5
            )

        if abs(column() - max(1, round(self._share * size))) > _REACH * self._pixels_of(across):
            return
        camera = viewer.scene.camera
        before, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move":
                self.move(min(max(column() / size, 0.0), 1.0))
                self._on_drag(self._share)
                yield
        finally:
            camera.mouse_pan = before
