"""The Grid Points widget, which interpolates scattered data onto a regular grid.

Maps are shown with north up, and ordinary images with their first row on top. The camera can do only one at a time.
"""

import weakref
from dataclasses import replace
from typing import Any

from napari.layers import Image

from ..io import RECORD_KEY, Recipe, Scattered
from ..jobs import Outcome, points_job
from ..layers import (
    MAP,
    TEMPORARY,
    LayerData,
    Placement,
    griddable_columns,
    has_values,
    hide_for,
    inputs_from,
    map_layer,
    raise_to_top,
    result_layer,
    scattered_of,
    show_colorbar,
    stored_measurements,
)
from ._fields import combo_box, wrap_tooltip
from ._operation_panel import OperationPanel, RunPlan

_NORTH_AXES = (("lat",), ("latitude",), ("northing",))
_MAX_POINTS_SHOWN = 1000  # points; more would hide the map

_north_up_by_viewer: "weakref.WeakKeyDictionary[Any, _NorthUp]" = weakref.WeakKeyDictionary()


class GridPoints(OperationPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "grid_points")
        self.points = self.add_input(
            "Points", "Points with a numeric feature. Open Measurements makes them from a table.", has_values
        )
        self.feature = self.add(
            combo_box(
                name="value", choices=self._features, tooltip=wrap_tooltip("The feature to interpolate.")
            )
        )
        self.add_options()
        self.follow_input()

    def on_input(self) -> None:
        self.feature.reset_choices()

    def use(self, recipe: Recipe) -> None:
        super().use(recipe)
        if recipe.reading.get("value") in self.feature.choices:
            self.feature.value = recipe.reading["value"]

    def sources(self) -> list[Any]:
        self.refresh()  # napari has no event for a new feature
        self.feature.reset_choices()
        return [
            self.points.required("add Points with a numeric feature, or open a table with Open Measurements")
        ]

    def prepare_run(self, layer: Any) -> RunPlan:
        name = f"{layer.name} {self.feature.value}"
        scattered = scattered_of(layer)
        recipe = self.recipe(reading={"value": self.feature.value})

        to_world = Placement.of(layer).to_world

        def layers(outcome: Outcome) -> list[LayerData]:
            placement = Placement.at(outcome.output)
            if scattered.geographic:  # the grid is in degrees, and takes the points' aspect
                placement = replace(placement, affine=to_world)
            data, keywords, kind = result_layer(outcome, name, placement)
            maps = [map_layer(key, array, keywords) for key, array in outcome.result.maps.items()]
            return [(data, keywords | {"colormap": "viridis"}, kind), *maps]

        unit = f"in {self.feature.value}"
        return RunPlan(
            inputs_from(layer, scattered), lambda _: points_job(scattered, recipe), layers, value_unit=unit
        )

    def on_result(self, outcome: Outcome, result: Any, points: Any) -> None:
        """Show the image as a map: with a colour bar, north up, and the points over it."""
        images = [layer for layer in self.viewer.layers if isinstance(layer, Image)]
        show_colorbar(self.viewer, result)
        job: Any = outcome.job
        north = job.scattered.coordinates[-2:-1]
        # Next to an ordinary image, y is more likely a row index than a northing.
        has_ordinary_image = any(layer.visible and RECORD_KEY not in layer.metadata for layer in images)
        if north in _NORTH_AXES or (north == ("y",) and not has_ordinary_image):
            show_north_up(self.viewer, result)
        if (
            points is not None
            and isinstance(stored_measurements(points), Scattered)
            and job.feature in points.features
        ):
            points.face_color = job.feature  # so that the colour bar applies to the points too
            points.face_contrast_limits = tuple(result.contrast_limits)
            points.refresh_colors()
            if len(points.data) > _MAX_POINTS_SHOWN:
                hide_for(self.viewer, result, [points])
        if points is not None:
            raise_to_top(self.viewer, points)

    def _features(self, _: Any) -> list[str]:
        return [] if self.points.layer is None else griddable_columns(self.points.layer)


def is_map(layer: Any) -> bool:
    """Tell whether the layer was gridded from points, or made from one that was."""
    record = layer.metadata.get(RECORD_KEY, {})
    return bool((record.get("history") or [record])[0].get("operation") == "grid_points")


def show_north_up(viewer: Any, layer: Any) -> None:
    """Flip the camera to north up while this map is in the viewer and no ordinary image covers it."""
    if viewer not in _north_up_by_viewer:
        _north_up_by_viewer[viewer] = _NorthUp(viewer)
    _north_up_by_viewer[viewer].maps.add(layer)
    _north_up_by_viewer[viewer].update()


class _NorthUp:
    """Flips one viewer's camera vertically while its topmost visible image is a map."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        self.maps: weakref.WeakSet[Any] = weakref.WeakSet()
        self._before: Any = None  # the camera's former vertical direction, while it is flipped
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered):
            event.connect(self.update)
        events.connect(self._on_any_event)

    def update(self, _: Any = None) -> None:
        viewer: Any = self._viewer()
        camera = viewer.scene.camera
        if self._is_wanted(viewer.layers) == (self._before is not None):
            return
        vertical, horizontal = camera.orientation2d
        if self._before is None:
            self._before = vertical
            camera.orientation2d = ("up", horizontal)
        else:
            camera.orientation2d = (self._before, horizontal)
            self._before = None

    def _is_wanted(self, layers: Any) -> bool:
        if not any(layer in self.maps for layer in layers):
            return False
        images = [layer for layer in layers if isinstance(layer, Image) and layer.visible]
        shown = [layer for layer in images if not {MAP, TEMPORARY} & layer.metadata.keys()]
        return is_map(shown[-1]) if shown else self._before is not None

    def _on_any_event(self, event: Any) -> None:
        if event.type == "visible":
            self.update()
