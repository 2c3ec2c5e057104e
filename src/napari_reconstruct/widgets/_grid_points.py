"""The Grid Points widget."""

from typing import Any

from ..io import Recipe
from ..jobs import Outcome, points_job
from ..layers import (
    LayerData,
    Placement,
    has_values,
    map_layer,
    numeric_features,
    raise_to_top,
    result_layer,
    scattered_of,
)
from ._fields import combo_box, wrapped
from ._operation_panel import OperationPanel


class GridPoints(OperationPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "grid_points")
        self.points = self.add_layers(
            "Points", "Points with a numeric feature. Open Measurements makes them from a table.", has_values
        )
        self.feature = self.add(
            combo_box(name="value", choices=self._features, tooltip=wrapped("The feature to interpolate."))
        )
        self.add_options()
        self.points.field.changed.connect(lambda: self.feature.reset_choices())

    def preference(self, layer: Any) -> int:
        return 2

    def use(self, recipe: Recipe) -> None:
        super().use(recipe)
        if recipe.reading.get("value") in self.feature.choices:
            self.feature.value = recipe.reading["value"]

    def run(self) -> None:
        self.refresh()  # napari has no event for a new feature
        self.feature.reset_choices()
        layer = self.points.required(
            "add Points with a numeric feature, or open a table with Open Measurements"
        )
        name, found, recipe = (
            f"{layer.name} {self.feature.value}",
            scattered_of(layer),
            self.recipe(reading={"value": self.feature.value}),
        )

        def layers(outcome: Outcome) -> list[LayerData]:
            data, keywords, kind = result_layer(outcome, name, Placement.at(outcome.output))
            maps = [map_layer(key, array, keywords) for key, array in outcome.result.maps.items()]
            return [(data, keywords | {"colormap": "viridis"}, kind), *maps]

        self.run_job(lambda: points_job(found, recipe), layers)

    def on_result(self, outcome: Outcome) -> None:
        """Keep the points in sight, over their image."""
        raise_to_top(self.viewer, self.points.layer)

    def _features(self, _: Any) -> list[str]:
        return [] if self.points.layer is None else list(numeric_features(self.points.layer))
