"""The Smooth widget, with a live preview and a plot of the equivalent smoothing kernel."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, Slider

from ..algorithms.core import Keyword, make_warning
from ..algorithms.inverse import round_significant
from ..algorithms.splines import smoothing_profile
from ..jobs import ImageJob, Outcome, image_job, run, slab_for_view
from ..layers import LayerData, ViewPoint, mask_reader
from ._fields import wrap_tooltip
from ._image_panel import LivePanel
from ._plot import Curve, Plot
from ._runner import Task

_STEPS_PER_DECADE = 10  # of the Strength slider, which sets the penalty weight on a logarithmic scale


class Smooth(LivePanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "smooth", "The image to smooth, or to remove a background from.")
        self.add_painted_mask("Pixels to exclude from the fit.", takes_named=False)
        self.add_options()
        self._penalty = self.form.fields["penalty"]
        self.folded.defaults.pop(self._penalty)  # not marked as set, since Width shows it
        self.labels_by_keyword["penalty"] = "Width"
        tooltip = "The width of the smoothing kernel, in pixels. By default cross-validation chooses it."
        self.width_field = self.add(
            LineEdit(name="blur_width", label="Width (pixels)", tooltip=wrap_tooltip(tooltip))
        )
        self.width_field.native.setPlaceholderText("auto")
        tooltip = "Set the width by hand, with a live preview of the slice in view."
        self.strength = self.add(
            Slider(name="strength", min=-25, max=80, value=-5, readout=False, tooltip=wrap_tooltip(tooltip))
        )
        self.add_live("Preview what is in view.", self._preview_view, 30)
        tooltip = "Plot the basis functions along a row, and the weights of the equivalent smoothing kernel."
        self.plots = self.add(
            CheckBox(name="plot", label="Plot the weights", tooltip=wrap_tooltip(tooltip)), advanced=True
        )
        self.folded.defaults.pop(self.plots)  # not marked as set, since it does not affect the result
        self._plot = Plot(self, "Smoothing weights", "Pixels along a row")
        self._curves: list[Curve] = []
        self.strength.changed.connect(self._on_strength)
        self.width_field.changed.connect(self._on_width)
        self._penalty.changed.connect(self._on_penalty)
        self.plots.changed.connect(self._draw)
        self.watch()

    def on_result(self, outcome: Outcome, layer: Any, source: Any) -> None:
        penalty = outcome.result.parameters["penalty"]
        self.width_field.native.setPlaceholderText(f"auto ({penalty**0.25:.3g})" if penalty else "auto")
        self._curves = _kernel_curves(outcome)
        self._draw()

    def describe_option(self, keyword: Keyword, value: Any, units: Mapping[str, str]) -> str:
        if keyword.name == "penalty":
            return f"Width {value**0.25:.3g} pixels"
        return super().describe_option(keyword, value, units)

    def on_layers_deleted(self) -> None:
        self._curves = []
        self._draw()

    def _draw(self) -> None:
        self._plot.show(self._curves if self.plots.value else ())

    def _on_strength(self, step: int) -> None:
        self._penalty.value = f"{round_significant(10 ** (step / _STEPS_PER_DECADE)):g}"
        self.live.value = True

    def _on_width(self, text: str) -> None:
        """Set the penalty weight, about the width's fourth power. Invalid text is passed on for Run to reject."""
        with contextlib.suppress(ValueError, OverflowError):
            text = f"{float(text) ** 4:.6g}" if float(text) >= 0 else text
        with self._penalty.changed.blocked():
            self._penalty.value = text
        self.on_change()

    def _on_penalty(self, text: str) -> None:
        with contextlib.suppress(ValueError):
            text = f"{math.sqrt(math.sqrt(float(text))):.3g}"
        with self.width_field.changed.blocked():
            self.width_field.value = text

    def _preview_view(self) -> None:
        picture = self.picture()
        layer = self.image.layer
        recipe = self.recipe_for(picture)
        read_mask = mask_reader(self.mask.layer, picture)
        shown = [axis - self.viewer.dims.ndim + len(picture.shape) for axis in self.viewer.dims.displayed]
        box, is_exact = slab_for_view(
            picture.file, recipe, picture.index_at(ViewPoint.in_view(self.viewer)), shown
        )
        box = box[: len(picture.shape)]
        shown_at = picture.placement.on_screen().regrid(np.ones(len(box)), [part.start for part in box])

        def work(task: Task) -> tuple[Outcome, LayerData]:
            part = picture.crop_to(box)
            mask = read_mask()
            mask = mask if mask is None else mask[box[-mask.ndim :]]
            outcome = run(image_job(part.file, recipe, mask), task)
            return outcome, self.layers_of(outcome, replace(part, placement=shown_at))[0]

        def done(value: tuple[Outcome, LayerData]) -> None:
            outcome, layer_data = value
            preview = self.show_preview(layer_data, f"{picture.name} smoothed", layer)
            self.form.show_placeholders(outcome.result.parameters)
            self.on_result(outcome, None, layer)
            notes = list(outcome.result.notes)
            if not is_exact:
                text = "The preview was fitted to only part of the image, so Run may give a different result."
                notes.insert(0, make_warning("preview-of-part", text))
            self.show_report("This is a preview. Press Run for the full result.", *notes, about=[preview])

        self._live_runner.start(work, done)


def _kernel_curves(outcome: Outcome) -> list[Curve]:
    """Return the curves of the basis functions and the equivalent kernel along the last axis, if they are cheap."""
    parameters = outcome.result.parameters
    assert isinstance(outcome.job, ImageJob)
    slicing = outcome.job.slicing
    size = slicing.image.data.shape[slicing.acting[-1]]
    count = min((parameters["n_basis"] or [size])[-1], size)
    if parameters["penalty"] is None or size > 20_000 or size > count > 1000:
        return []
    functions, weights = smoothing_profile(size, count, parameters)
    shown = np.flatnonzero(np.any(functions != 0, axis=1) | (np.abs(weights) > 0.01 * weights.max()))
    x = np.arange(shown[0], shown[-1] + 1)
    functions = functions * (0.5 * weights.max() / np.abs(functions).max())
    return [*(Curve("", x, column[x]) for column in functions.T), Curve("smoothing weights", x, weights[x])]
