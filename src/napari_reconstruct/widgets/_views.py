"""Ways to look at several layers at once. Leaving one puts the viewer back as it was."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils import Colormap

from ..algorithms.core import InputError
from ..layers import TEMPORARY, Picture, Point, add, bring_into_view
from ._plot import Curve, Plot
from ._runner import Runner, Task

VIEWS = ("layers", "difference", "side by side", "wipe", "profile")

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")


class Views:
    def __init__(self, viewer: Any, runner: Runner, plot: Plot) -> None:
        self._viewer, self._runner, self._plot = viewer, runner, plot
        self._undo = contextlib.ExitStack()
        self._wiped: tuple[Any, Picture] | None = None

    def enter(
        self,
        view: str,
        layers: list[Any],
        reference_layer: Any,
        reference: Callable[[], Picture],
        wipe: float,
    ) -> None:
        """Show `layers`. `reference` gives the reference, which may be remembered and have no layer."""
        camera, selection = self._viewer.scene.camera, self._viewer.layers.selection
        selected = list(selection)
        self._undo.callback(
            lambda: setattr(
                self._viewer.layers,
                "selection",
                {layer for layer in selected if layer in self._viewer.layers},
            )
        )
        self._keep(camera, "center", "zoom")
        for layer in self._viewer.layers:
            self._keep(layer, "visible")
        if view == "difference":
            return self._differences([Picture.of(layer) for layer in layers], reference())
        if reference_layer is None:
            with contextlib.suppress(InputError):
                truth = reference()
                reference_layer = next(
                    (layer for layer in self._viewer.layers if layer.name == truth.name), None
                ) or self._add(truth)
        layers = [reference_layer] * (reference_layer is not None and reference_layer not in layers) + layers
        if view == "profile":
            return self._profile(layers)
        if len(layers) < 2:
            raise InputError("This view needs two layers; select another, or a reference.")
        return (
            self._side_by_side(layers) if view == "side by side" else self._wipe(layers[-2], layers[-1], wipe)
        )

    def leave(self) -> None:
        self._runner.cancel()
        self._wiped = None
        self._undo.close()

    def move_wipe(self, share: float) -> None:
        if self._wiped is not None:
            layer, picture = self._wiped
            columns = slice(0, max(1, round(share * picture.shape[-1])))
            layer.data = picture.data[(slice(None),) * (len(picture.shape) - 1) + (columns,)]

    def _differences(self, pictures: list[Picture], reference: Picture) -> None:
        def work(_: Task) -> list[Picture]:
            truth = reference.loaded().astype(np.result_type(reference.data.dtype, np.float32))
            errors = [np.asarray(picture.on_grid_of(reference, labels=False)) - truth for picture in pictures]
            errors = [error.mean(axis=-1) if reference.rgb else error for error in errors]
            limit = max(float(np.nanquantile(np.abs(error), 0.999)) for error in errors) or 1.0
            look = {"colormap": _DIVERGING, "contrast_limits": (-limit, limit)}
            return [
                Picture(f"{p.name} - {reference.name}", error, False, reference.placement, look)
                for p, error in zip(pictures, errors, strict=True)
            ]

        def done(differences: list[Picture]) -> None:
            layers = [self._add(picture) for picture in differences]
            layers[-1].colorbar.visible, layers[-1].colorbar.position = True, "bottom_right"
            self._side_by_side(layers)

        self._runner.start(work, done)

    def _side_by_side(self, layers: list[Any]) -> None:
        self._show_only(layers)
        for layer in layers:
            self._keep(layer, "contrast_limits_range", "contrast_limits")
            self._keep(layer.name_overlay, "visible")
            layer.name_overlay.visible = True
            layer.contrast_limits = layers[0].contrast_limits
        if len(layers) > 1:
            self._viewer.layers.link_layers(layers, ("contrast_limits",))
            self._undo.callback(self._viewer.layers.unlink_layers, layers, ("contrast_limits",))
            self._keep(self._viewer.canvas.grid, "enabled")
            self._viewer.canvas.grid.enabled = True
        bring_into_view(self._viewer, layers[0])

    def _wipe(self, below: Any, above: Any, share: float) -> None:
        """Crop a copy of the upper layer: napari's clipping planes do nothing in 2D."""
        picture = Picture.of(above)
        layer = self._add(
            replace(
                picture,
                name=f"{above.name} (left)",
                look=Picture.of(below).look if below.rgb == above.rgb else picture.look,
            )
        )
        self._show_only([below, layer])
        self._wiped = layer, picture
        self.move_wipe(share)
        bring_into_view(self._viewer, below)

    def _profile(self, layers: list[Any]) -> None:
        self._show_only(layers)
        low, high = layers[0].extent.world[:, -2:]
        ends = [[(low[0] + high[0]) / 2, column] for column in (low[1], high[1])]
        style = {
            "name": "profile line",
            "shape_type": "line",
            "units": layers[0].units[-2:],
            "edge_color": "orange",
            "edge_width": float((high - low).max()) / 150,
        }
        line = self._temporary(
            add(self._viewer, ([np.array(ends)], style | {"metadata": {TEMPORARY: True}}, "shapes"))
        )
        line.mode = "direct"
        pictures = [Picture.of(layer) for layer in layers]
        bring_into_view(self._viewer, layers[0])

        def follow(_: Any = None) -> None:
            if len(line.data):
                path, point = (
                    np.array([line.data_to_world(vertex) for vertex in line.data[-1]]),
                    Point.in_view(self._viewer),
                )
                self._runner.start(
                    lambda _: [_along(picture.slice_at(point), path, style["units"]) for picture in pictures],
                    self._plot.show,
                )

        for event in (line.events.set_data, self._viewer.dims.events.point):
            event.connect(follow)
            self._undo.callback(event.disconnect, follow)
        self._undo.callback(self._plot.show, ())
        follow()

    def _add(self, picture: Picture) -> Any:
        keywords = {
            "name": picture.name,
            "rgb": picture.rgb,
            "metadata": {TEMPORARY: True},
            **picture.look,
            **picture.placement.keywords(),
        }
        return self._temporary(add(self._viewer, (picture.data, keywords, "image")))

    def _temporary(self, layer: Any) -> Any:
        self._undo.callback(lambda: layer in self._viewer.layers and self._viewer.layers.remove(layer))
        return layer

    def _show_only(self, layers: list[Any]) -> None:
        for layer in self._viewer.layers:
            layer.visible = layer in layers

    def _keep(self, owner: Any, *names: str) -> None:
        for name in reversed(names):
            self._undo.callback(setattr, owner, name, getattr(owner, name))


def _along(picture: Picture, path: np.ndarray, units: Any) -> Curve:
    """Return a 2D picture's values along a path in world coordinates of `units`, NaN where it leaves the picture."""
    from scipy import ndimage

    reached = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])
    distance = np.linspace(0, reached[-1], 600)
    world = [*(np.interp(distance, reached, column) for column in path.T), np.ones(distance.size)]
    index = np.linalg.solve(picture.placement.to_world_in(units), world)[:2]
    inside = np.all((index >= -0.5) & (index <= np.array(picture.shape)[:, np.newaxis] - 0.5), axis=0)
    grey = picture.grey()
    values = ndimage.map_coordinates(
        grey.astype(np.float32) if grey.dtype == np.float16 else grey, index, float, order=1, mode="nearest"
    )
    return Curve(picture.name, distance, np.where(inside, values, np.nan))
