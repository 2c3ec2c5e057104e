"""The Inpaint widget."""

from typing import Any

from magicgui.widgets import CheckBox

from ..layers import raise_to_top, start_painting
from ._fields import wrapped
from ._image_panel import ImagePanel, is_mask
from ._live_fill import LiveFill


class Inpaint(ImagePanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "inpaint", "The image with holes. It is never changed.")
        self.mask = self.add_mask(
            self.image,
            "Labels, Shapes, or an image that is white in the holes. NaN pixels are always filled; "
            "more options find other kinds.",
            is_mask,
        )
        self.add(
            self.button(
                "Paint mask", self._paint, "Make a Labels layer that lies on the image, and select the brush."
            )
        )
        self.live = self.add(
            CheckBox(name="live", label="Live", tooltip=wrapped("Fill as you paint, in a preview layer."))
        )
        self.add_options()
        self._fill: LiveFill | None = None
        self._live_runner = self.side_runner()
        forms = [self.form, *([self.preparation] if self.preparation else [])]
        for field in (
            self.live,
            self.image.field,
            self.mask.field,
            self.by_slice,
            self.layout_field,
            self.along,
            *(f for form in forms for f in form.fields.values()),
        ):
            field.changed.connect(self.guard(self._restart))

    def run(self) -> None:
        picture = self.picture()
        self.live.value = False
        self.run_on(picture, self.recipe_for(picture), self.mask.layer)
        if self.mask.layer is not None:
            self.mask.layer.visible = False

    def on_close(self) -> None:
        self._stop()

    def _paint(self) -> None:
        self.mask.layer = start_painting(
            self.viewer, self.image.required("open an image first"), self.mask.layer
        )

    def _stop(self) -> None:
        if (fill := self._fill) is not None:
            self._fill = None
            fill.stop()
            self.drop_preview()

    def _restart(self) -> None:
        self._stop()
        if not self.live.value or self.image.layer is None:
            return None
        if self.mask.layer is None:
            return self.tell("Press Paint mask, and the fill will follow the brush.")
        picture, mask = self.picture(), self.mask.layer
        self._fill = LiveFill(
            picture, mask, self.recipe_for(picture), self._live_runner, self.native, self._show, self.tell
        )
        return None

    def _show(self, layer: Any) -> Any:
        """Show the preview over any earlier result, and the mask over that."""
        preview = self.show_preview(layer)
        raise_to_top(self.viewer, self.mask.layer)
        return preview
