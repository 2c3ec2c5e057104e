"""The Inpaint widget, with a live preview that follows the brush."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Labels

from ..algorithms.core import Box, Diagnostic, InputError
from ..io import is_large, space_axes
from ..jobs import Outcome, is_unchanged
from ..layers import Picture, ViewPoint, hide_for, is_on_layer_grid, raise_to_top
from ._fields import LayerChoice, set_values, wrap_tooltip
from ._image_panel import ImagePanel
from ._live_fill import LiveFill
from ._operation_panel import RunPlan
from ._report import Action

_CONTEXT_SLICES = 6  # slices on each side of the one in view, as context for a live fill


class Inpaint(ImagePanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "inpaint", "The image with holes. It is not modified.")
        self.mask: LayerChoice = self.add_painted_mask(
            "Labels, Shapes, or an image that is white in the holes. NaN pixels are always filled; "
            "More options can detect other defects.",
            takes_named=True,
        )
        self.live = self.add(
            CheckBox(
                name="live", label="Live", tooltip=wrap_tooltip("Fill as you paint, in a preview layer.")
            )
        )
        self.add_options()
        self._fill: LiveFill | None = None
        self._slice: Box | None = None  # the part of a large stack that the live fill is limited to
        self._live_runner = self.add_side_runner()
        for field in (
            self.live,
            self.image.field,
            self.mask.field,
            self.by_slice,
            self.layout_field,
            self.along,
            *(f for form in self.forms for f in form.fields.values()),
        ):
            field.changed.connect(self.guard(self._restart))
        self.live.changed.connect(self.guard(self._resume_painting))
        self.listen(self.viewer.dims.events.ndisplay, self._on_display)
        for event in (self.viewer.dims.events.point, self.viewer.dims.events.order):
            self.listen(event, self._on_slice)

    def input_specific_fields(self) -> list[Any]:
        return [self.preparation.fields["invert"]] if self.preparation else []

    def run(self) -> None:
        self.live.value = False
        super().run()

    def check(self, plan: RunPlan, outcome: Outcome) -> None:
        if is_unchanged(outcome):
            raise InputError(
                "There is nothing to fill, so no layer was added; paint over the damage, or choose a mask.",
                code="empty-mask",
            )

    def show_error(self, message: Diagnostic, actions: Sequence[Action] = ()) -> None:
        """Offer a Labels layer as the mask if there is none. It is not preselected, as it may be a segmentation."""
        if message.code == "empty-mask" and self.mask.layer is None:
            fitting = [
                layer
                for layer in self.mask.layers
                if isinstance(layer, Labels) and is_on_layer_grid(layer, self.image.layer)
            ]
            actions = [
                Action(f"Fill {layer.name}", partial(self._fill_with, id(layer))) for layer in fitting[-1:]
            ]
        super().show_error(message, actions)

    def on_result(self, outcome: Outcome, layer: Any, source: Any) -> None:
        if self.mask.layer is not None:
            hide_for(self.viewer, layer, [self.mask.layer])

    def on_close(self) -> None:
        self._stop()
        super().on_close()

    def _fill_with(self, key: int) -> None:
        set_values({self.mask.field: key})
        self.run()

    def _stop(self) -> None:
        if (fill := self._fill) is not None:
            self._fill = None
            fill.stop()
            self.preview.drop()

    def _restart(self) -> None:
        self._stop()
        if not self.live.value or self.image.layer is None:
            return None
        if self.mask.layer is None:
            return self.show_report("Press Paint mask, and the fill will follow the brush.")
        picture = self.picture()
        mask = self.mask.layer
        recipe = self.recipe_for(picture)
        self._slice = self._slice_in_view(picture)
        self._fill = LiveFill(
            picture, mask, self._slice, recipe, self._live_runner, self.native, self._show, self.show_report
        )
        return None

    def _slice_in_view(self, picture: Picture) -> Box | None:
        """Return the box of the slice in view if the stack is too large to copy for a preview, or else None.

        Along an axis that the fill acts on, the box includes the neighbouring slices.
        """
        if len(picture.shape) < 3 or not is_large(math.prod(picture.shape)):
            return None
        point = ViewPoint.in_view(self.viewer)
        shown = picture.axes_in_view(point)
        acted_on = space_axes(picture.file.axes)[-2 if self.by_slice.value else 0 :]
        box = []
        for axis, (index, size) in enumerate(zip(picture.index_at(point), picture.shape, strict=True)):
            if axis in shown:
                reach = size
            elif axis in acted_on:
                reach = _CONTEXT_SLICES
            else:
                reach = 0
            box.append(slice(max(index - reach, 0), min(index + reach + 1, size)))
        return tuple(box)

    def _on_slice(self, _: Any) -> None:
        if self._fill is not None and self._slice not in (None, self._slice_in_view(self.picture())):
            self.runner.call_guarded(self._restart)

    def _resume_painting(self) -> None:
        """Select the mask and its brush again, since a run hides the mask and selects the result."""
        mask = self.mask.layer
        if self.live.value and isinstance(mask, Labels) and is_on_layer_grid(mask, self.image.layer):
            mode = mask.mode
            self.paint()
            if mode != "pan_zoom":  # such as the eraser
                mask.mode = mode

    def _on_display(self, _: Any) -> None:
        self.runner.call_guarded(self._restart)

    def _show(self, layer: Any) -> Any:
        """Show the preview over any earlier result, and the mask over that."""
        preview = self.show_preview(layer, self.image.layer.name, self.image.layer)
        raise_to_top(self.viewer, self.mask.layer)
        return preview
