"""The Denoise widget, with a live preview of the middle of the view."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import FloatSlider

from ..algorithms.core import Box, Result
from ..io import Recipe
from ..jobs import Preview, image_job
from ..layers import Picture, box_in_view, mask_reader
from ._fields import wrap_tooltip
from ._image_panel import LivePanel
from ._runner import Task

_MAX_STRENGTH = 3.0  # the end of the slider, unless a recipe asks for more
_MAX_COPIED_PIXELS = 2**24  # pixels of the view that are copied to surround a preview


class Denoise(LivePanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer, "denoise", "The noisy image, volume or time series. It is not modified."
        )
        self.add_painted_mask(
            "Pixels to exclude. They are filled in from their surroundings.", takes_named=False
        )
        self.strength = self.add(
            FloatSlider(
                name="strength",
                min=0,
                max=_MAX_STRENGTH,
                step=0.05,
                value=1,
                tooltip=wrap_tooltip(self.operation.keywords["strength"].option.help),
            )
        )
        self.add_live("Preview the region in view.", self._preview_region, 80)
        self.add_options({"strength"})
        self._previewer = Preview(("strength",))
        self.strength.changed.connect(self._on_strength)
        self.image.field.changed.connect(self._follow_data)
        self._follow_data()
        self.watch(self.viewer.scene.camera.events.center, self.viewer.scene.camera.events.zoom)

    def recipe(self, **more: Any) -> Recipe:
        recipe = super().recipe(**more)
        recipe.parameters["strength"] = round(self.strength.value, 3)
        return recipe

    def use(self, recipe: Recipe) -> None:
        super().use(recipe)
        strength = recipe.parameters.get("strength", 1.0)
        with self.strength.changed.blocked():
            self.strength.max = max(_MAX_STRENGTH, strength)
            self.strength.value = strength

    def _follow_data(self) -> None:
        if self.image.layer is not None:
            self.listen(self.image.layer.events.data, self.on_change)

    def _on_strength(self, _: float) -> None:
        self.live.value = True
        self.on_change()

    def _preview_region(self) -> None:
        picture = self.picture()
        recipe = self.recipe_for(picture)
        read_mask = mask_reader(self.mask.layer, picture)
        if (box := box_in_view(self.viewer, picture)) is None:
            return self.show_report("The image is out of view, so there is no preview.")
        # A mask may have been painted since, so estimates made with a mask are never reused.
        source = _fingerprint(picture.data) if self.mask.layer is None else object()

        layer = self.image.layer
        is_translucent = "blending" in picture.look

        def work(task: Task) -> tuple[Picture, Result]:
            job = image_job(picture.file, recipe, read_mask())
            with_colours = (*box, slice(None)) if picture.rgb else box
            denoised_box, result = self._previewer.of(job, with_colours, source, task)
            denoised_box = denoised_box[: len(box)]
            shown = picture.on_screen()
            part = replace(shown.crop_to(denoised_box), data=result.image)
            if is_translucent:
                part = _paste_into_view(shown, box, denoised_box, part)
            return part, result

        def done(value: tuple[Picture, Result]) -> None:
            part, result = value
            preview = self.show_preview(part.as_layer(), f"{picture.name} denoised", layer)
            self.form.show_placeholders(result.parameters)
            self.show_report(
                "This is a preview of the middle of the view. Press Run for the full result.",
                *result.notes,
                about=[preview],
            )

        return self._live_runner.start(work, done)


def _paste_into_view(picture: Picture, view: Box, box: Box, part: Picture) -> Picture:
    """Return the `view` box of the picture, with the denoised `part` pasted in at `box`.

    A channel is hidden while its preview is shown, so the preview must fill the whole view.
    """
    view = tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in zip(view, box, strict=True))
    if math.prod(side.stop - side.start for side in view) > _MAX_COPIED_PIXELS:
        return part
    whole = picture.crop_to(view)
    data = np.array(whole.data, part.data.dtype)
    within = tuple(slice(b.start - a.start, b.stop - a.start) for a, b in zip(view, box, strict=True))
    data[within] = part.data
    return replace(whole, data=data)


def _fingerprint(data: Any) -> Any:
    """Return a cheap key that changes when the data are replaced or edited in place."""
    if not isinstance(data, np.ndarray):
        return id(data), data.shape
    return data.shape, data[tuple(slice(None, None, 1 + n // 24) for n in data.shape)].tobytes()
