"""What the widgets share that take an image and give one in its place."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Labels, Shapes

from ..io._recipe import Recipe
from ..jobs._image_jobs import image_job, slice_axes
from ..jobs._job import Outcome
from ..layers._masks import mask_reader
from ..layers._measurements import TRUTH, LayerData
from ..layers._pictures import Picture
from ..layers._results import map_layer, result_layer
from ._fields import wrapped
from ._operation_panel import OperationPanel


def is_mask(layer: Any) -> bool:
    return isinstance(layer, Labels | Shapes | Image)


class ImagePanel(OperationPanel):
    def __init__(self, viewer: Any, operation: str, tooltip: str, kinds: Any = Image) -> None:
        super().__init__(viewer, operation)
        self.image = self.add_layers("Image", tooltip, lambda layer: isinstance(layer, kinds))
        self.by_slice = CheckBox(
            name="slice_by_slice",
            label="Slice by slice",
            tooltip=wrapped(
                "Treat each 2D slice on its own, with one choice of parameters. Lazy stacks are then "
                "never loaded whole."
            ),
        )
        self.image.field.changed.connect(self._on_image)

    def add_options(self, without: Any = ()) -> None:
        super().add_options({"channel_axis", *without})
        self.add(self.by_slice)
        self._on_image()

    def picture(self) -> Picture:
        return Picture.of(self.image.required("open an image, or a sample from File > Open Sample"))

    def recipe_for(self, picture: Picture) -> Recipe:
        return self.recipe(stack_axes=slice_axes(picture.file) if self.by_slice.value else 0)

    def use(self, recipe: Recipe) -> None:
        super().use(recipe)
        self.by_slice.value = recipe.is_for_slices

    def run_on(self, picture: Picture, recipe: Recipe, mask: Any = None) -> None:
        read_mask, truth = mask_reader(mask, picture), self.image.layer.metadata.get(TRUTH)
        self.run_job(
            lambda: image_job(picture.file, recipe, read_mask()),
            lambda outcome: self.layers_of(outcome, picture, truth),
        )

    def layers_of(self, outcome: Outcome, picture: Picture, truth: Picture | None = None) -> list[LayerData]:
        shape = outcome.result.image.shape[: outcome.result.image.ndim - picture.rgb]
        placement = picture.placement.last(len(shape)).resized(picture.shape[-len(shape) :], shape)
        result = result_layer(outcome, picture.name, placement, like=picture, truth=truth)
        maps = [
            map_layer(name, array, result[1])
            for name, array in outcome.result.maps.items()
            if array.ndim == len(shape)
        ]
        return [result, *maps]

    def _on_image(self) -> None:
        layer = self.image.layer
        self.by_slice.visible = layer is not None and layer.ndim > 2
        if layer is not None:
            self.by_slice.value = layer.ndim > 3 or (
                layer.ndim == 3
                and not isinstance(layer.data[0] if layer.multiscale else layer.data, np.ndarray)
            )
