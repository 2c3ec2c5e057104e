"""What the widgets share that take an image and give one in its place."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit
from napari.layers import Image, Labels, Shapes

from ..algorithms.core import InputError
from ..io import UNNAMED, Recipe, space_axes
from ..jobs import ALL_AXES, PLANES, ImageJob, Outcome, image_job
from ..layers import TRUTH, LayerData, Picture, Placement, map_layer, mask_reader, removed_layer, result_layer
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
        self.layout_field = LineEdit(
            name="axis_layout",
            label="Layout",
            tooltip=wrapped(
                "What the layer's axes are, where it names none or wrong ones: T time, Z, Y, X, C channel, "
                "P position, Q other. Each time and position is worked on by itself."
            ),
        )
        self.along = LineEdit(
            name="along",
            tooltip=wrapped(
                "The axes to act on, in the order in which the options list them, as in TYX; or all."
            ),
        )
        self.along.native.setPlaceholderText("those of space")
        self.image.field.changed.connect(self._on_image)
        self.layout_field.changed.connect(self._on_layout)

    def add_options(self, without: Any = ()) -> None:
        super().add_options({"channel_axis", *without})
        self.add(self.layout_field)
        self.add(self.by_slice)
        self.add(self.along, advanced=True)
        self._on_image()

    def picture(self) -> Picture:
        picture = Picture.of(self.image.required("open an image, or a sample from File > Open Sample"))
        return picture.with_layout(self._typed_layout(picture))

    def recipe_for(self, picture: Picture) -> Recipe:
        layout = self._typed_layout(picture)
        return self.recipe(
            along=PLANES if self.by_slice.value else self.along.value.strip().lower(),
            reading={"layout": picture.whole(layout)} if layout else {},
        )

    def use(self, recipe: Recipe) -> None:
        super().use(recipe)
        self.layout_field.value = recipe.reading.get("layout", "")
        if recipe.format == 1:  # which took an image whole, or plane by plane
            self.by_slice.value, self.along.value = (
                recipe.is_for_slices,
                "" if recipe.is_for_slices else ALL_AXES,
            )
        else:
            self.by_slice.value = recipe.along in (PLANES, "yx") and not self.by_slice.native.isHidden()
            self.along.value = "" if recipe.along in (PLANES, "yx") else recipe.along.upper()

    def run_on(self, picture: Picture, recipe: Recipe, mask: Any = None) -> None:
        read_mask, truth = mask_reader(mask, picture), self.image.layer.metadata.get(TRUTH)
        self.run_job(
            lambda: image_job(picture.file, recipe, read_mask()),
            lambda outcome: self.layers_of(outcome, picture, truth),
        )

    def layers_of(self, outcome: Outcome, picture: Picture, truth: Picture | None = None) -> list[LayerData]:
        shape = outcome.result.image.shape[: outcome.result.image.ndim - picture.rgb]
        axes = self.axes_of(outcome, picture)
        placement = picture.placement.along(axes).resized([picture.shape[i] for i in axes], shape)
        result = result_layer(outcome, picture.name, placement, like=picture, truth=truth)
        maps = [
            removed_layer(array, result[1]) if name == "removed" else map_layer(name, array, result[1])
            for name, array in outcome.result.maps.items()
            if array.ndim == len(shape) or name == "removed"
        ]
        return [result, *maps]

    def axes_of(self, outcome: Outcome, picture: Picture) -> list[int]:
        """Return the layer's axes that the outcome has: all, or those of one item of a stack."""
        is_whole = outcome.result.image.ndim == picture.data.ndim
        assert isinstance(outcome.job, ImageJob)
        return [i for i in range(len(picture.shape)) if is_whole or i not in outcome.job.stack_axes]

    def _typed_layout(self, picture: Picture) -> str:
        return self.layout_field.value.strip() if len(picture.shape) > 2 else ""

    def _on_image(self) -> None:
        layer = self.image.layer
        self.layout_field.visible = layer is not None and layer.ndim > 2
        self.layout_field.value = self.along.value = ""
        if layer is not None:
            names = Placement.of(layer).names
            self.layout_field.native.setPlaceholderText(
                f"space, or as in {'PTZYX'[-layer.ndim :].replace('Z', 'T', layer.ndim == 3)}"
                if UNNAMED in names
                else names.upper()
            )
        self._on_layout()

    def _on_layout(self) -> None:
        """Offer slices for a volume, and choose them where it is lazy or has more axes than space has."""
        try:
            picture = self.picture()
        except InputError:  # no layer, or a layout that is half typed
            self.by_slice.visible = self.image.layer is not None and self.image.layer.ndim > 2
            return
        count = len(space_axes(picture.file.axes))
        self.by_slice.visible, is_lazy = count > 2, not isinstance(picture.data, np.ndarray)
        self.by_slice.value = count > 3 or (count == 3 and is_lazy and not self._operation.borrows)
