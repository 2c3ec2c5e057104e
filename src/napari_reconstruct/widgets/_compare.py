"""The Compare widget: image quality metrics against a reference, or ranking of methods by hold-out validation."""

import weakref
from typing import Any

import numpy as np
from magicgui.widgets import Select, Slider
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import QTimer

from ..algorithms import compare
from ..algorithms.core import InputError
from ..algorithms.metrics import check_coverage
from ..io import RECORD_KEY, Scattered, channel_axis
from ..jobs import Outcome, rank_job_methods
from ..layers import (
    TEMPORARY,
    TRUTH,
    LayerData,
    Picture,
    add_layer,
    is_kspace,
    mask_reader,
    ranking_job,
    recipe_of,
    results_of,
    stored_measurements,
)
from ._fields import combo_box, wrap_tooltip
from ._panel import Panel
from ._plot import Plot
from ._report_text import describe_options
from ._runner import Task
from ._table import TableView
from ._views import VIEWS, Views

_METRICS = {
    "rmse": "RMSE",
    "psnr": "PSNR",
    "ssim": "SSIM",
    "mean_abs": "Mean abs",
    "mean_square": "Mean square",
    "max_abs": "Max",
    "pixels": "Pixels",
}
_BY_REFERENCE = "the reference"  # scripts set these two values, so they differ from the labels shown
_BY_HOLD_OUT = "held-back data"


def _is_image(layer: Any) -> bool:
    return isinstance(layer, Image)


def _can_rank_methods_on(layer: Any) -> bool:
    if is_kspace(layer) or _is_image(layer):
        return True
    return "value" in getattr(layer, "features", ()) and not isinstance(stored_measurements(layer), Scattered)


class Compare(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        tooltip = (
            "Score layers against a reference image. Without one, use hold-out validation: each method is fitted to "
            "part of the measurements, and ranked by how well it predicts the rest."
        )
        self.judge = self.add(
            combo_box(
                name="judge_by",
                label="Evaluate by",
                choices=[("reference image", _BY_REFERENCE), ("hold-out validation", _BY_HOLD_OUT)],
                tooltip=wrap_tooltip(tooltip),
            )
        )
        self.measurements = self.add_input(
            "Measurements",
            "CT projections or rays, k-space, or an image with a mask.",
            _can_rank_methods_on,
        )
        self.mask = self.add_mask(
            "The pixels to inpaint, or the measurements to exclude.",
            lambda layer: isinstance(layer, Labels | Shapes),
        )
        self.reference = self.add_layers(
            "Reference",
            "The ground truth. Results made from a simulated scan carry their own.",
            _is_image,
            empty="stored ground truth",
        )
        self.chosen = self.add(
            Select(
                name="layers",
                choices=self._images,
                tooltip=wrap_tooltip("The layers to compare. Ctrl or Shift selects several."),
            )
        )
        self.chosen.native.setMaximumHeight(96)
        self.region = self.add_layers(
            "Region",
            "Compute the metrics only over the pixels that this Labels or Shapes layer marks.",
            lambda layer: isinstance(layer, Labels | Shapes),
            empty="whole image",
        )
        self.form = self.add_form(compare, without=("channel_axis",))
        self.view = self.add(
            combo_box(
                name="view",
                choices=VIEWS,
                tooltip=wrap_tooltip(
                    "How to display the selected layers. Choosing 'layers' restores the viewer."
                ),
            )
        )
        self.wipe = self.add(
            Slider(
                name="wipe",
                min=0,
                max=100,
                value=50,
                readout=False,
                tooltip=wrap_tooltip(
                    "The position of the divider between the two layers. You can also drag it."
                ),
            )
        )
        self.table = TableView(self, "Comparison", "comparison.csv", self._show_row)
        self._row_layers: list[Any] = []
        self._views = Views(
            self.viewer,
            self.add_side_runner(),
            Plot(self, "Comparison", "Distance along the line"),
            self._on_divider,
        )
        self._preselect()
        self.judge.changed.connect(self._on_evaluation_choice)
        self.wipe.changed.connect(self.guard(lambda: self._views.move_wipe(self.wipe.value / 100)))
        self.view.changed.connect(self.guard(self._on_view))
        for field in (self.chosen, self.reference.field):
            field.changed.connect(self.guard(self._on_layers))
        # Deferred: leaving a view removes layers, which napari does not allow while it adds or removes one.
        self._check_view = QTimer(self.native, singleShot=True, interval=0)
        self._check_view.timeout.connect(self.guard(self._leave_outdated_view))
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            self.listen(event, self._on_layer_list)
        self._on_evaluation_choice()
        self.wipe.visible = False

    def input_priority(self, layer: Any) -> int:
        priority = super().input_priority(layer)
        is_measured = stored_measurements(layer) is not None or TRUTH in layer.metadata
        return priority + 2 if is_measured and self.can_follow(layer) else priority

    def can_follow(self, layer: Any) -> bool:
        return super().can_follow(layer) and RECORD_KEY not in layer.metadata

    def refresh(self, *events: Any) -> None:
        """Update the list of layers, keeping its selection and adding new results to it."""
        super().refresh()
        before = set(self.chosen.choices)
        new_results = [
            id(layer)
            for layer in self.viewer.layers
            if RECORD_KEY in layer.metadata and id(layer) not in before
        ]
        selected = [*self.chosen.value, *new_results]
        with self.chosen.changed.blocked():
            self.chosen.reset_choices()
            self.chosen.value = [key for key in selected if key in self.chosen.choices]

    def reset_choices(self, *_: Any) -> None:
        """Do nothing. napari calls this at each change of the layers, which `refresh` has already handled."""

    def run(self) -> None:
        self.view.value = VIEWS[0]
        if self.judge.value == _BY_HOLD_OUT:
            self._rank_methods()
        else:
            self._score_against_reference()

    def _score_against_reference(self) -> None:
        layers = self._layers()
        reference = self._reference()
        pictures = [Picture.of(layer) for layer in layers]
        descriptions = [_describe_result(layer) for layer in layers]
        read_region = mask_reader(self.region.layer, reference)
        options = self.form.values()
        layer_refs = [weakref.ref(layer) for layer in layers]

        def work(task: Task) -> tuple[list[list[Any]], list[str]]:
            truth = reference.load()
            region = read_region()
            region = None if region is None else np.broadcast_to(region, reference.shape)
            rows: list[list[Any]] = []
            notes: list[str] = []
            for picture, description in zip(pictures, descriptions, strict=True):
                task(len(rows) / len(pictures))
                channels = (channel_axis(each.file) for each in (reference, picture))
                scores = compare(
                    picture.resample_to(reference, labels=False),
                    truth,
                    region=region,
                    channel_axis=next((axis for axis in channels if axis is not None), None),
                    **options,
                )
                rows.append([picture.name, *(scores[name] for name in _METRICS), *description])
                notes += check_coverage(picture.name, scores)
                if not picture.shares_grid(reference):
                    notes.append(f"{picture.name} was resampled onto the grid of {reference.name}.")
            return rows, notes

        def done(measured: tuple[list[list[Any]], list[str]]) -> None:
            rows, notes = measured
            by_rmse = sorted(range(len(rows)), key=lambda i: rows[i][1])
            rows = [rows[i] for i in by_rmse]
            self._row_layers = [layer_refs[i] for i in by_rmse]
            self.table.show(("Layer", *_METRICS.values(), "Method", "Seconds", "Parameters"), rows)
            self.show_report(
                f"{rows[0][0]} is closest to {reference.name}.", *notes, about=[ref() for ref in layer_refs]
            )

        self.start(work, done)

    def on_close(self) -> None:
        self._views.leave()

    def _on_layer_list(self, event: Any) -> None:
        self._check_view.start()
        is_unset = not self.chosen.value and self.reference.layer is None
        if event.type == "inserted" and is_unset and len(self.reference.layers) > 1:
            self._preselect()
        if self.table.rows and not any(ref() in self.viewer.layers for ref in self._row_layers if ref()):
            self.table.show((), ())

    def _leave_outdated_view(self) -> None:
        if self.view.value != VIEWS[0] and self._views.is_outdated:
            selected = [layer for layer in self.viewer.layers.selection if TEMPORARY not in layer.metadata]
            self.view.value = VIEWS[0]
            self.viewer.layers.selection = set(selected or self.viewer.layers.selection)

    def _rank_methods(self) -> None:
        """Run every suitable method, add the results as layers, and tabulate their hold-out errors."""
        layer = self.measurements.required("open CT data, k-space, or an image with a mask")
        build, as_layer, alone = ranking_job(layer, self.mask.layer)

        def work(task: Task) -> list[tuple[Outcome, LayerData]]:
            return [(outcome, as_layer(outcome)) for outcome in rank_job_methods(build(), task)]

        def done(results: list[tuple[Outcome, LayerData]]) -> None:
            added = [add_layer(self.viewer, data, alone) for _, data in reversed(results)][::-1]
            rows = [
                [new.name, outcome.result.scores["held_back_error"], *_describe_result(new)]
                for new, (outcome, _) in zip(added, results, strict=True)
            ]
            self.table.show(("Layer", "Held-back error", "Method", "Seconds", "Parameters"), rows)
            headline = f"{rows[0][2]} has the lowest cross-validation error; its layer is on top."
            self._row_layers = [weakref.ref(layer) for layer in added]
            self.show_report(headline, *results[0][0].result.warnings, about=added)

        self.start(work, done)

    def _images(self, _: Any) -> list[tuple[str, int]]:
        return [(layer.name, id(layer)) for layer in self.reference.layers]

    def _layers(self) -> list[Any]:
        layers = [
            layer
            for layer in self.viewer.layers
            if id(layer) in self.chosen.value and layer is not self.reference.layer
        ]
        if not layers:
            raise InputError("No layer is chosen besides the reference; select some under Layers.")
        return layers

    def _reference(self) -> Picture:
        """Return the chosen reference, or else the ground truth that a selected layer carries."""
        if self.reference.layer is not None:
            return Picture.of(self.reference.layer)
        for layer in self._layers():
            if truth := layer.metadata.get(TRUTH):
                return truth
        raise InputError(
            "These layers carry no ground truth; choose a Reference, or set Evaluate by to hold-out validation."
        )

    def _preselect(self) -> None:
        """Select the results (or else all images but the first), and guess their reference."""
        images = [layer for layer in self.reference.layers if stored_measurements(layer) is None]
        results = [layer for layer in images if RECORD_KEY in layer.metadata] or images[1:]
        if not any(TRUTH in layer.metadata for layer in results):
            source = self._input_of(results[-1], images) if results else None
            results = results if source is None else results_of(self.viewer, source)
            self.reference.layer = source or next((layer for layer in images if layer not in results), None)
        self.chosen.value = [id(layer) for layer in results if layer in images]

    def _input_of(self, result: Any, candidates: list[Any]) -> Any:
        return next((layer for layer in candidates if result in results_of(self.viewer, layer)), None)

    def _on_evaluation_choice(self) -> None:
        is_ranking = self.judge.value == _BY_HOLD_OUT
        for field in (self.measurements.field, self.mask.field):
            field.visible = is_ranking
        self.region.field.visible = not is_ranking

    def _show_row(self, row_index: int) -> None:
        """Select the row's layer, and hide the images that cover it."""
        if (layer := self._row_layers[row_index]()) is None or layer not in self.viewer.layers:
            raise InputError("That layer was deleted; press Run for a new table.")
        self.view.value = VIEWS[0]
        for other in self.viewer.layers[self.viewer.layers.index(layer) :]:
            other.visible = other is layer or (other.visible and not _is_image(other))
        self.viewer.layers.selection.active = layer

    def _on_divider(self, fraction: float) -> None:
        with self.wipe.changed.blocked():
            self.wipe.value = round(100 * fraction)

    def _on_layers(self) -> None:
        if self.view.value != VIEWS[0]:
            self._on_view()

    def _on_view(self) -> None:
        if self.report.is_error:
            self.show_report("")
        self._views.leave()
        self.wipe.visible = self.view.value == "wipe"
        if self.view.value != VIEWS[0]:
            self._views.enter(
                self.view.value, self._layers(), self.reference.layer, self._reference, self.wipe.value / 100
            )


def _describe_result(layer: Any) -> list[Any]:
    """Return a result's method, run time and parameters."""
    if RECORD_KEY not in layer.metadata:
        return ["", None, ""]
    recipe = recipe_of(layer)
    return [
        recipe.parameters.get("method", recipe.operation),
        layer.metadata[RECORD_KEY].get("scores", {}).get("seconds"),
        describe_options(recipe),
    ]
