"""Compare's display modes: difference, side by side, wipe and profile."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils import Colormap

from ..algorithms.core import InputError
from ..layers import TEMPORARY, Picture, ViewPoint, add_layer, bring_into_view
from ._plot import Plot
from ._profile import Profile
from ._runner import Runner, Task

VIEWS = ("layers", "difference", "side by side", "wipe", "profile")

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")

# The wipe's divider, in screen pixels.
_LINE_WIDTH = 3
_KNOB_RADIUS = 11
_GRAB_DISTANCE = 14  # how near a mouse press must be


class Views:
    """Shows one mode at a time. Every change to the viewer is put on an undo stack, which `leave` unwinds."""

    def __init__(self, viewer: Any, runner: Runner, plot: Plot, on_divider: Callable[[float], None]) -> None:
        self._viewer = viewer
        self._runner = runner
        self._plot = plot
        self._on_divider = on_divider
        self._undo = contextlib.ExitStack()
        self._active_wipe: Wipe | None = None
        self._needed: list[Any] = []
        self._initial_ids: set[Any] = set()

    def enter(
        self,
        view: str,
        layers: list[Any],
        reference_layer: Any,
        reference: Callable[[], Picture],
        wipe: float,
    ) -> None:
        """Show `layers` in a mode. `reference` returns the reference, which may be a ground truth without a layer."""
        camera = self._viewer.scene.camera
        selection = self._viewer.layers.selection
        selected = list(selection)
        self._needed = [layer for layer in (*layers, reference_layer) if layer is not None]
        self._initial_ids = {layer.unique_id for layer in self._viewer.layers}
        self._undo.callback(self._restore_selection, selected)
        self._restore_on_leave(camera, "center", "zoom")
        for layer in self._viewer.layers:
            self._restore_on_leave(layer, "visible")
        if view == "difference":
            return self._show_differences([Picture.of(layer) for layer in layers], reference())
        if reference_layer is None:
            with contextlib.suppress(InputError):
                reference_layer = self._find_or_add(reference())
        if reference_layer is not None and reference_layer not in layers:
            layers = [reference_layer, *layers]
        first, *others = map(Picture.of, layers)
        if all(other.overlays(first) for other in others):
            return self._show(view, layers, wipe)

        def work(_: Task) -> list[Picture | None]:
            return [None if other.overlays(first) else _resample_onto(first, other) for other in others]

        def done(copies: list[Picture | None]) -> None:
            shown = [
                self._add(copy) if copy else layer for layer, copy in zip(layers[1:], copies, strict=True)
            ]
            self._show(view, [layers[0], *shown], wipe)

        return self._runner.start(work, done)

    def _restore_selection(self, selected: list[Any]) -> None:
        self._viewer.layers.selection = {layer for layer in selected if layer in self._viewer.layers}

    def _find_or_add(self, truth: Picture) -> Any:
        """Return the layer that has the ground truth's name, or else a temporary one that shows it."""
        for layer in self._viewer.layers:
            if layer.name == truth.name:
                return layer
        return self._add(truth)

    def _show(self, view: str, layers: list[Any], wipe: float) -> None:
        if view != "side by side":  # a line is dragged in a plane
            self._restore_on_leave(self._viewer.dims, "ndisplay")
            self._restore_on_leave(self._viewer.canvas.grid, "enabled")
            self._viewer.dims.ndisplay = 2
            self._viewer.canvas.grid.enabled = False
        if view == "profile":
            return self._profile(layers)
        if len(layers) < 2:
            raise InputError("This view needs two layers; select another, or a reference.")
        if view == "side by side":
            return self._show_side_by_side(layers)
        return self._show_wipe(layers[-2], layers[-1], wipe)

    def leave(self) -> None:
        self._runner.cancel()
        self._active_wipe = None
        self._needed = []
        self._undo.close()

    @property
    def is_outdated(self) -> bool:
        """Whether a layer of the view has left the viewer, or the user has added another."""
        layers = self._viewer.layers
        has_new = any(
            layer.unique_id not in self._initial_ids and TEMPORARY not in layer.metadata for layer in layers
        )
        return has_new or not self._needed or any(layer not in layers for layer in self._needed)

    def move_wipe(self, fraction: float) -> None:
        if self._active_wipe is not None:
            self._active_wipe.move(fraction)

    def _show_differences(self, pictures: list[Picture], reference: Picture) -> None:
        def work(_: Task) -> list[Picture]:
            truth = reference.load().astype(np.result_type(reference.data.dtype, np.float32))
            errors = [
                np.asarray(picture.resample_to(reference, labels=False)) - truth for picture in pictures
            ]
            errors = [error.mean(axis=-1) if reference.rgb else error for error in errors]
            limit = max(float(np.nanquantile(np.abs(error), 0.999)) for error in errors) or 1.0
            look = {"colormap": _DIVERGING, "contrast_limits": (-limit, limit)}
            return [
                Picture(f"{p.name} - {reference.name}", error, False, reference.placement, look)
                for p, error in zip(pictures, errors, strict=True)
            ]

        def done(differences: list[Picture]) -> None:
            layers = [self._add(picture) for picture in differences]
            layers[-1].colorbar.visible = True
            layers[-1].colorbar.position = "bottom_right"
            self._show_side_by_side(layers)

        self._runner.start(work, done)

    def _show_side_by_side(self, layers: list[Any]) -> None:
        self._show_only(layers)
        for layer in layers:
            self._restore_on_leave(layer, "contrast_limits_range", "contrast_limits")
            self._restore_on_leave(layer.name_overlay, "visible")
            layer.name_overlay.visible = True
            layer.contrast_limits = layers[0].contrast_limits
        if len(layers) > 1:
            self._viewer.layers.link_layers(layers, ("contrast_limits",))
            self._undo.callback(self._viewer.layers.unlink_layers, layers, ("contrast_limits",))
            self._restore_on_leave(self._viewer.canvas.grid, "enabled")
            self._viewer.canvas.grid.enabled = True
        bring_into_view(self._viewer, layers[0])

    def _show_wipe(self, below: Any, above: Any, fraction: float) -> None:
        picture = Picture.of(above)
        look = Picture.of(below).look if below.rgb == above.rgb else picture.look
        layer = self._add(replace(picture, name=f"{above.name} (wipe)", look=look))
        self._show_only([below, layer])
        for each in (layer, below):
            self._restore_on_leave(each.name_overlay, "visible", "position")
            each.name_overlay.visible = True
        bring_into_view(self._viewer, below)
        self._active_wipe = Wipe(self._viewer, layer, below, picture, fraction, self._on_divider)
        self._remove_on_leave(self._active_wipe.divider)
        self._undo.callback(self._active_wipe.stop)

    def _profile(self, layers: list[Any]) -> None:
        self._show_only(layers)
        bring_into_view(self._viewer, layers[0])
        profile = Profile(self._viewer, layers, self._runner, self._plot)
        self._remove_on_leave(profile.line)
        self._undo.callback(profile.stop)

    def _add(self, picture: Picture) -> Any:
        return self._remove_on_leave(add_layer(self._viewer, picture.as_layer({TEMPORARY: True})))

    def _remove_on_leave(self, layer: Any) -> Any:
        """Remove the layer when the mode is left, and return it."""
        self._needed.append(layer)
        self._undo.callback(lambda: layer in self._viewer.layers and self._viewer.layers.remove(layer))
        return layer

    def _show_only(self, layers: list[Any]) -> None:
        for layer in self._viewer.layers:
            layer.visible = layer in layers

    def _restore_on_leave(self, owner: Any, *names: str) -> None:
        """Restore these attributes of `owner` to their present values when the mode is left."""
        for name in reversed(names):
            self._undo.callback(setattr, owner, name, getattr(owner, name))


def _resample_onto(reference: Picture, picture: Picture) -> Picture:
    """Return a differently tilted volume on the reference's grid, so that their slices show the same anatomy."""
    return replace(
        picture,
        name=f"{picture.name} (resampled)",
        data=picture.resample_to(reference, labels=False),
        placement=reference.placement.last(len(picture.shape)),
    )


class Wipe:
    """A draggable divider between two layers.

    It crops `layer`, a copy of the upper one, because napari's clipping planes do nothing in 2D.
    """

    def __init__(
        self,
        viewer: Any,
        layer: Any,
        below: Any,
        picture: Picture,
        fraction: float,
        on_drag: Callable[[float], None],
    ) -> None:
        self._viewer = viewer
        self._layer = layer
        self._picture = picture
        self._on_drag = on_drag
        self._fraction = fraction
        self._below = below
        style = {"name": "divider", "ndim": len(picture.shape), "opacity": 1.0}
        self.divider = add_layer(
            viewer, (None, style | picture.placement.keywords({TEMPORARY: True}), "shapes")
        )
        self.divider.editable = False
        self._events = viewer.dims.events.point, viewer.dims.events.order, viewer.scene.camera.events.zoom
        for event in self._events:
            event.connect(self._follow)
        viewer.mouse_drag_callbacks.append(self._drag)
        self.move(fraction)

    def stop(self) -> None:
        for event in self._events:
            event.disconnect(self._follow)
        self._viewer.mouse_drag_callbacks.remove(self._drag)

    def move(self, fraction: float) -> None:
        """Put the divider at this fraction of the picture's width."""
        self._fraction = fraction
        picture = self._picture
        across = self._axes[1]
        kept = max(1, round(fraction * picture.shape[across]))
        shape = (*picture.shape[:across], kept, *picture.shape[across + 1 :])
        if shape != self._layer.data.shape[: len(picture.shape)]:
            self._layer.data = picture.data[tuple(slice(0, n) for n in shape)]
        self._draw(kept - 0.5)
        self._name_sides()

    def _name_sides(self) -> None:
        """Put each layer's name on its side. A flip or a rotation can put the cropped layer on any side."""
        point = ViewPoint.in_view(self._viewer)
        to_world = self._picture.placement.to_screen_at(point)[:-1, self._axes[1]]
        down, right = to_world[self._axes]
        vertical, horizontal = self._viewer.scene.camera.orientation2d
        if abs(right) >= abs(down):
            sides = ["top_left", "top_right"]
            is_reversed = (right > 0) != (horizontal == "right")
        else:
            sides = ["top_left", "bottom_left"]
            is_reversed = (down > 0) != (vertical == "down")
        if is_reversed:
            sides.reverse()
        self._layer.name_overlay.position, self._below.name_overlay.position = sides

    @property
    def _axes(self) -> list[int]:
        return self._picture.axes_in_view(ViewPoint.in_view(self._viewer))

    def _screen_pixel_size(self, axis: int) -> float:
        """Return the size of a screen pixel in the picture's pixels along an axis."""
        to_world = self._picture.placement.to_screen_at(ViewPoint.in_view(self._viewer))
        return 1 / (self._viewer.scene.camera.zoom * float(np.linalg.norm(to_world[:, axis])))

    def _follow(self, _: Any) -> None:
        self.move(self._fraction)

    def _draw(self, column: float) -> None:
        (down, across) = self._axes
        picture = self._picture
        rows = picture.shape[down]
        tall = self._screen_pixel_size(down)
        wide = self._screen_pixel_size(across)

        def box(top: float, bottom: float, half: float) -> np.ndarray:
            corners = np.tile(np.array(picture.index_at(ViewPoint.in_view(self._viewer)), float), (4, 1))
            corners[:, down] = (top, top, bottom, bottom)
            corners[:, across] = column + half * np.array([-1, 1, 1, -1])
            return corners

        middle = (rows - 1) / 2
        shapes = [
            box(-0.5, rows - 0.5, _LINE_WIDTH / 2 * wide),
            box(middle - _KNOB_RADIUS * tall, middle + _KNOB_RADIUS * tall, _KNOB_RADIUS * wide),
        ]
        self.divider.data = []
        self.divider.add(shapes, shape_type=["rectangle", "ellipse"], face_color="orange", edge_width=0)

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        across = self._axes[1]
        size = self._picture.shape[across]

        def column() -> float:
            to_world = self._picture.placement.to_screen_at(ViewPoint.in_view(viewer))
            return (
                float(np.linalg.solve(to_world, [*event.position[-len(self._picture.shape) :], 1])[across])
                + 0.5
            )

        if abs(column() - max(1, round(self._fraction * size))) > _GRAB_DISTANCE * self._screen_pixel_size(
            across
        ):
            return
        camera = viewer.scene.camera
        before = camera.mouse_pan
        camera.mouse_pan = False
        try:
            yield
            while event.type == "mouse_move":
                self.move(min(max(column() / size, 0.0), 1.0))
                self._on_drag(self._fraction)
                yield
        finally:
            camera.mouse_pan = before
