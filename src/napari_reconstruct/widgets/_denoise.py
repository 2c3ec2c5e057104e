"""The Denoise widget."""

from typing import Any

import numpy as np
from magicgui.widgets import FloatSlider

from ..algorithms.core import Box, Result
from ..io import Recipe
from ..jobs import Preview, image_job, warnings_of
from ..layers import box_in_view, mask_reader
from ._fields import wrapped
from ._image_panel import is_mask
from ._live_panel import LivePanel
from ._runner import Task

_STRONGEST = 3.0  # on the slider, unless a recipe asks for more


class Denoise(LivePanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer, "denoise", "The noisy image, volume or time series. It is never changed."
        )
        self.mask = self.add_layers(
            "Mask", "Pixels to leave out, and to fill from their surroundings.", is_mask, empty="none"
        )
        self.mask.layer = None
        self.strength = self.add(
            FloatSlider(
                name="strength",
                min=0,
                max=_STRONGEST,
                step=0.05,
                value=1,
                tooltip=wrapped(self._operation.keywords["strength"].option.help),
            )
        )
        self.add_live("Preview the region in view.", self._preview_region, 80)
        self.add_options({"strength"})
        self._quick = Preview(("strength",))
        self.strength.changed.connect(self._on_strength)
        inputs = self.image.field, self.mask.field, self.by_slice, self.layout_field, self.along
        for field in (self.live, *inputs, *self.form.fields.values()):
            field.changed.connect(self.on_change)
        self.image.field.changed.connect(self._follow_data)
        self._follow_data()
        camera, dims = self.viewer.scene.camera.events, self.viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay):
            self.listen(event, self.on_change)

    def recipe(self, **more: Any) -> Recipe:
        recipe = super().recipe(**more)
        recipe.parameters["strength"] = round(self.strength.value, 3)
        return recipe

    def use(self, recipe: Recipe) -> None:
        super().use(recipe)
        strength = recipe.parameters.get("strength", 1.0)
        with self.strength.changed.blocked():
            self.strength.max, self.strength.value = max(_STRONGEST, strength), strength

    def _follow_data(self) -> None:
        if self.image.layer is not None:
            self.listen(self.image.layer.events.data, self.on_change)

    def _on_strength(self, _: float) -> None:
        self.live.value = True
        self.on_change()

    def _preview_region(self) -> None:
        picture = self.picture()
        recipe, read_mask = self.recipe_for(picture), mask_reader(self.mask.layer, picture)
        if (box := box_in_view(self.viewer, picture)) is None:
            return self.tell("The image is out of view, so there is no preview.")
        # A mask may have been painted since, so nothing that was measured under one is kept.
        source = _fingerprint(picture.data) if self.mask.layer is None else object()

        def work(task: Task) -> tuple[Box, Result]:
            job = image_job(picture.file, recipe, read_mask())
            return self._quick.of(job, (*box, *[slice(None)] * picture.rgb), source, task)

        def done(value: tuple[Box, Result]) -> None:
            shown, result = value
            first = [part.start for part in shown[: len(box)]]
            place = picture.placement.regridded(np.ones(len(box)), first).keywords()
            self.show_preview(
                (
                    result.image,
                    {"name": f"{picture.name} denoised", "rgb": picture.rgb, **picture.look, **place},
                    "image",
                )
            )
            self.form.hint(result.parameters)
            said = [note for note in result.notes if note not in result.warnings]
            say = self.complain if result.warnings else self.tell
            say(
                *warnings_of(result),
                "This is a preview of the middle of the view. Run makes the layer.",
                *said,
            )

        return self._live_runner.start(work, done)


def _fingerprint(data: Any) -> Any:
    """Return what differs once the data are others, or have been edited in place."""
    if not isinstance(data, np.ndarray):
        return id(data), data.shape
    return data.shape, data[tuple(slice(None, None, 1 + n // 24) for n in data.shape)].tobytes()
