"""Base classes of the image-to-image widgets, without and with a live preview."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import QTimer

from ..algorithms.core import Box, InputError
from ..io import UNNAMED, Recipe, space_axes
from ..jobs import PLANES, ImageJob, Outcome, image_job, migrate_for_image
from ..layers import (
    TRUTH,
    LayerData,
    Picture,
    Placement,
    background_layer,
    crop,
    inputs_from,
    map_layer,
    mask_reader,
    match_blending,
    removed_layer,
    result_layer,
    start_painting,
)
from ._fields import LayerChoice, wrap_tooltip
from ._operation_panel import OperationPanel, RunPlan
from ._region import RegionChoice


def is_mask(layer: Any) -> bool:
    return isinstance(layer, Labels | Shapes | Image)


class ImagePanel(OperationPanel):
    """A widget that processes an image layer, with fields for its region, its axes and an optional mask."""

    mask: LayerChoice | None = None
    # Of Slice by slice. Only a tick by the user carries over to the next input.
    _was_ticked_automatically = False

    def __init__(self, viewer: Any, operation: str, tooltip: str, kinds: Any = Image) -> None:
        super().__init__(viewer, operation)
        self.image = self.add_input("Image", tooltip, lambda layer: isinstance(layer, kinds))
        self.region = RegionChoice(self, "Process only this rectangle, for a quick trial on a large image.")
        self.by_slice = CheckBox(
            name="slice_by_slice",
            label="Slice by slice",
            tooltip=wrap_tooltip(
                "Process each 2D slice separately, with the same parameters. Lazy stacks are then "
                "never loaded whole."
            ),
        )
        self.layout_field = LineEdit(
            name="axis_layout",
            label="Layout",
            tooltip=wrap_tooltip(
                "The layer's axes, if its own labels are missing or wrong: T time, Z, Y, X, C channel, "
                "P position, Q other. Each time point and position is processed separately."
            ),
        )
        self.along = LineEdit(
            name="along",
            tooltip=wrap_tooltip(
                "The axes to process, such as TYX, or 'all'. Options with one value per axis follow this order."
            ),
        )
        self.along.native.setPlaceholderText("spatial axes")
        self.layout_field.changed.connect(self._on_layout)

    def add_options(self, without: Any = (), folded: Any = ()) -> None:
        if self.mask is None:
            self.add(self.region.button)
        super().add_options({"channel_axis", *without}, folded)
        self.add(self.layout_field)
        self.add(self.by_slice)
        self.add(self.along, advanced=True)
        self.labels_by_keyword["layout"] = "Layout"
        self.follow_input(self.layout_field, self.along, *self.input_specific_fields())

    def input_specific_fields(self) -> list[Any]:
        """Return further fields whose values must not carry over to the next input."""
        return []

    def picture(self, layer: Any = None) -> Picture:
        """Return a snapshot of the layer (by default the input), with the axis names of the Layout field."""
        layer = layer or self.image.required("open an image, or a sample from File > Open Sample")
        picture = Picture.of(layer)
        picture = replace(picture, look=picture.look | match_blending(self.viewer, layer))
        return picture.with_layout(self._entered_layout(picture))

    def recipe_for(self, picture: Picture) -> Recipe:
        layout = self._entered_layout(picture)
        is_by_slice = self.by_slice.value and not self.by_slice.native.isHidden()
        return self.recipe(
            along=PLANES if is_by_slice else self.along.value.strip().lower(),
            reading={"layout": picture.whole(layout)} if layout else {},
        )

    def use(self, recipe: Recipe) -> None:
        recipe = migrate_for_image(recipe, None)
        super().use(recipe)
        self.layout_field.value = recipe.reading.get("layout", "")
        self.by_slice.value = recipe.along in (PLANES, "yx") and not self.by_slice.native.isHidden()
        self.along.value = "" if recipe.along in (PLANES, "yx") else recipe.along.upper()

    def sources(self) -> list[Any]:
        """Return the input, or all selected layers if it is among them, such as the channels of one file."""
        layer = self.image.required("open an image, or a sample from File > Open Sample")
        selected = self.selected_inputs()
        return selected if layer in selected else [layer]

    def prepare_run(self, layer: Any) -> RunPlan:
        whole = self.picture(layer)
        mask = self.mask_for(layer)
        picture, box = self.crop_to_region(whole)
        recipe = self.recipe_for(picture)
        truth = layer.metadata.get(TRUTH)
        read_mask = mask_reader(mask, whole)

        def read_part() -> Any:
            mask_data = read_mask()
            return mask_data if mask_data is None or box is None else crop(mask_data, box[-mask_data.ndim :])

        return RunPlan(
            inputs_from(layer, picture.file, mask),
            lambda mask_data: image_job(picture.file, recipe, mask_data),
            lambda outcome: self.layers_of(outcome, picture, truth),
            read_part,
            mask.name if mask else "",
            region=self.region.describe(box),
        )

    def crop_to_region(self, picture: Picture) -> tuple[Picture, Box | None]:
        """Return the part of the picture to run on, and its box if that is not the whole."""
        if (drawn := self.region.box_on(picture)) is None:
            return picture, None
        box, _ = drawn
        return replace(picture.crop_to(box, lazily=True), name=f"{picture.name} region"), box

    def mask_for(self, layer: Any) -> Any:
        return None if self.mask is None or self.mask.layer is layer else self.mask.layer

    def add_painted_mask(self, tooltip: str, takes_named: bool) -> LayerChoice:
        mask = self.mask = self.add_mask(tooltip, is_mask, takes_named)

        tooltip = "Add a Labels layer aligned with the image, and select the brush."
        self.add_row(self.button("Paint mask", self.paint, tooltip), self.region.button)
        return mask

    def paint(self) -> None:
        assert self.mask is not None
        self.mask.layer = start_painting(
            self.viewer, self.image.required("open an image first"), self.mask.layer
        )

    def on_selection(self) -> None:
        super().on_selection()
        self._count_sources()

    def _count_sources(self) -> None:
        count = 0 if self.image.layer is None else len(self.sources())
        self.run_button.text = f"Run on {count}" if count > 1 else "Run"

    def layers_of(self, outcome: Outcome, picture: Picture, truth: Picture | None = None) -> list[LayerData]:
        """Return the result's layer, aligned with the input, followed by those of its auxiliary maps."""
        shape = outcome.result.image.shape[: outcome.result.image.ndim - picture.rgb]
        axes = self.axes_of(outcome, picture)
        placement = picture.placement.along(axes).resize([picture.shape[i] for i in axes], shape)
        result = result_layer(outcome, picture.name, placement, like=picture, truth=truth)
        maps = []
        for name, array in outcome.result.maps.items():
            if name == "removed":
                maps.append(removed_layer(array, result[1]))
            elif name == "fit":
                maps.append(
                    background_layer(array, result[1], picture.name, outcome.recipe.parameters["give"])
                )
            elif array.ndim == len(shape):
                maps.append(map_layer(name, array, result[1]))
        return [result, *maps]

    def axes_of(self, outcome: Outcome, picture: Picture) -> list[int]:
        """Return the layer's axes that the outcome has: all, or those of one item of a stack."""
        is_whole = outcome.result.image.ndim == picture.data.ndim
        assert isinstance(outcome.job, ImageJob)
        return [i for i in range(len(picture.shape)) if is_whole or i not in outcome.job.stack_axes]

    def _entered_layout(self, picture: Picture) -> str:
        return self.layout_field.value.strip() if len(picture.shape) > 2 else ""

    def on_input(self) -> None:
        layer = self.image.layer
        self.layout_field.visible = layer is not None and layer.ndim > 2
        self._count_sources()
        if layer is not None:
            names = Placement.of(layer).names
            example = "TYX" if layer.ndim == 3 else "PTZYX"[-layer.ndim :]
            placeholder = f"spatial, or e.g. {example}" if UNNAMED in names else names.upper()
            self.layout_field.native.setPlaceholderText(placeholder)
        self._on_layout()

    def _on_layout(self) -> None:
        """Show Slice by slice for a volume, and tick it if that is lazy or has more than three spatial axes."""
        try:
            picture = self.picture()
        except InputError:  # no layer, or a layout that is half typed
            self.by_slice.visible = self.image.layer is not None and self.image.layer.ndim > 2
            return
        count = len(space_axes(picture.file.axes))
        self.by_slice.visible = count > 2
        is_lazy = not isinstance(picture.data, np.ndarray)
        is_ticked_by_user = self.by_slice.value and not self._was_ticked_automatically
        is_advisable = count > 3 or (count == 3 and is_lazy and not self.operation.borrows)
        self._was_ticked_automatically = is_advisable and not is_ticked_by_user
        self.by_slice.value = is_ticked_by_user or self._was_ticked_automatically


class LivePanel(ImagePanel):
    """An image widget whose preview is recomputed whenever a field or the view changes."""

    mask: LayerChoice

    def add_live(self, tooltip: str, preview: Callable[[], None], delay: int) -> None:
        """Add the Live box. While it is ticked, `preview` follows `on_change` after `delay` milliseconds."""
        self.live = self.add(CheckBox(name="live", label="Live", tooltip=wrap_tooltip(tooltip)))
        self._live_runner = self.add_side_runner()
        self._timer = QTimer(self.native, singleShot=True, interval=delay)
        self._timer.timeout.connect(self.guard(lambda: self._update_preview(preview)))

    def _update_preview(self, preview: Callable[[], None]) -> None:
        if self.image.layer is None:
            self.live.value = False
        elif self.live.value:
            preview()

    def watch(self, *events: Any) -> None:
        """Let the preview follow all fields, the slices in view, and these events."""
        inputs = self.image.field, self.mask.field, self.by_slice, self.layout_field, self.along
        for field in (self.live, *inputs, *self.form.fields.values()):
            field.changed.connect(self.on_change)
        dims = self.viewer.dims.events
        for event in (dims.point, dims.order, dims.ndisplay, *events):
            self.listen(event, self.on_change)

    def run(self) -> None:
        self.live.value = False
        super().run()

    def on_change(self, _: Any = None) -> None:
        if self.live.value:
            self._timer.start()
        elif not self.runner.is_busy:
            self._live_runner.cancel()
            self.preview.drop()

    def on_close(self) -> None:
        self._timer.stop()
        super().on_close()
