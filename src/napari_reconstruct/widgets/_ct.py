"""The CT Reconstruction widget, with its slider for choosing the center of rotation from a sweep."""

import math
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, SpinBox
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QPushButton, QSlider, QVBoxLayout, QWidget

from ..algorithms.core import Diagnostic, InputError, Remedy
from ..io import RECORD_KEY, Rays, Recipe, Scan, with_angles
from ..jobs import (
    OPERATIONS,
    Job,
    Outcome,
    ScanJob,
    Sweep,
    ct_job,
    migrate_for_measurements,
    run_one,
    sweep_centers,
    with_required_inputs,
)
from ..layers import (
    REGION_OF,
    TRUTH,
    LayerData,
    Picture,
    ViewPoint,
    ct_measurements_of,
    has_rays,
    inputs_from,
    is_sinogram_stack,
    map_layer,
    mask_reader,
    rays_layer,
    reconstruction_layer,
    scan_options_from_file,
    start_painting,
    stored_measurements,
    to_scan_order,
)
from ._fields import LayerChoice, wrap_tooltip
from ._operation_panel import FinishedRun, OperationPanel, RunPlan
from ._panel import row
from ._region import RegionChoice
from ._report import Action
from ._runner import Task

_ADVANCED = ("shape", "pixel_size", "regularization", "effort", "uncertainty", "slices")

FIRST_STEP = 0.5  # detector pixels between the trial centers of the first sweep
_STEP_FACTOR = 4  # by which Finer divides the step, and Wider multiplies it


class CtReconstruction(OperationPanel):
    is_shown_alone = True

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "reconstruct_ct")
        self._last_action: Callable[[], None] = self.run
        self._was_clockwise = False
        self.rays = self.add_input(
            "Projections",
            "A sinogram or a stack of projections. For scattered rays, Points at (angle in degrees, offset) or Shapes "
            "of lines, with the line integrals in the feature 'value'.",
            has_rays,
            name="rays",
        )
        self.mask = self.add_mask(
            "Measurements under the mask are excluded from the reconstruction.",
            lambda layer: isinstance(layer, Labels | Shapes),
        )
        self.region = RegionChoice(
            self, "A rectangle on the scan. Only the detector rows that it covers are reconstructed."
        )
        paint = self.button("Paint mask", self._paint, "Make a mask on the sinogram and select the brush.")
        tools = self.add_row(paint, self.region.button)
        self.angles = self.add(
            LineEdit(
                name="angles",
                tooltip=wrap_tooltip(
                    "The angular range in degrees, such as 0:180, or the path of a file of angles."
                ),
            )
        )
        self.endpoint = self.add(
            CheckBox(
                name="endpoint",
                label="Last angle included",
                tooltip=wrap_tooltip(
                    "The last projection lies at the end of the range, as in a scan with both 0 and 360 degrees."
                ),
            )
        )
        self.add_options(folded=_ADVANCED)
        self.flat = self._add_calibration("Flat field", "The detector counts with the beam on and no object")
        self.dark = self._add_calibration("Dark field", "The detector counts with the beam off")
        self.show_rays = self.add(
            CheckBox(
                name="show_rays",
                label="Draw the rays",
                tooltip=wrap_tooltip("Draw up to 500 of the rays over the result."),
            ),
            advanced=True,
        )
        tooltip = "The detector row for Preview slice and Sweep centers. It follows the viewer's row slider."
        self.row = self.add(
            SpinBox(name="preview_row", label="Preview row", tooltip=wrap_tooltip(tooltip)), advanced=True
        )
        for field in (self.row, self.show_rays):  # these do not affect the result, so are not marked as set
            self.folded.defaults.pop(field)
        self._sweep_button = self.button(
            "Sweep centers",
            self.sweep,
            "Reconstruct one slice with 21 trial centers of rotation, and pick the sharpest.",
        )
        self.sweeper = CenterSweepSlider(
            self._show_sweep_image,
            self.guard(self._accept),
            lambda *where: self.guard(partial(self.sweep, *where))(),
        )
        self.pin(self.sweeper)
        tooltip = "Reconstruct one slice, to try out settings. Each preview replaces the last."
        self.pin(row(self.button("Preview slice", self.preview_slice, tooltip), self._sweep_button))
        self._scan_only_fields = [tools, self.angles, self.flat.field, self.dark.field]
        self.angles.changed.connect(self._show_fields)
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            self.listen(event, self._show_fields)
        self.follow_input(self.angles, self.endpoint, self.flat.field, self.dark.field)
        self.listen(self.viewer.dims.events.point, self._follow_row)
        self.listen(self.viewer.layers.events.removed, self._follow_preview)

    def _add_calibration(self, label: str, description: str) -> LayerChoice:
        tooltip = f"{description}, if the file has none."
        return self.add_layers(
            label, tooltip, lambda layer: isinstance(layer, Image), empty="from the file", advanced=True
        )

    def can_follow(self, layer: Any) -> bool:
        """Any greyscale image could be a sinogram, except one that is itself a reconstruction."""
        made_by = OPERATIONS.get(layer.metadata.get(RECORD_KEY, {}).get("operation"))
        return super().can_follow(layer) and not (made_by and made_by.reconstructs)

    def input_priority(self, layer: Any) -> int:
        priority = super().input_priority(layer)
        return priority + 2 if isinstance(stored_measurements(layer), Scan | Rays) else priority

    def options_from_file(self) -> dict[str, Any]:
        return scan_options_from_file(self.rays.layer)

    def use(self, recipe: Recipe) -> None:
        layer = self.rays.layer
        recipe = migrate_for_measurements(recipe, layer and stored_measurements(layer))
        super().use(replace(recipe, preparation=scan_options_from_file(layer) | recipe.preparation))
        self.angles.value = recipe.reading.get("angles", "")
        self.endpoint.value = recipe.reading.get("endpoint", False)

    def sources(self) -> list[Any]:
        return [self.rays.required("open a scan with Open Measurements, or a sample from File > Open Sample")]

    def prepare_run(self, layer: Any, row: int | None = None) -> RunPlan:
        """Return the run on a scan or on scattered rays. `row` limits a scan to that detector row."""
        name = layer.name
        truth = layer.metadata.get(TRUTH)
        draws_rays = self.show_rays.value

        def layers(outcome: Outcome) -> list[LayerData]:
            result, placement = reconstruction_layer(outcome, name, truth)
            maps = [map_layer(key, array, result[1]) for key, array in outcome.result.maps.items()]
            if draws_rays:
                return [result, *maps, rays_layer(outcome, result[1]["name"], placement)]
            return [result, *maps]

        measurements = ct_measurements_of(layer)
        if isinstance(measurements, Rays):
            recipe = self.recipe()
            return RunPlan(inputs_from(layer, measurements), lambda _: ct_job(measurements, recipe), layers)
        text = self.angles.value.strip()
        endpoint = self.endpoint.value
        mask = self.mask.layer
        if not text and measurements.angles is None:
            raise InputError(
                "The scan has no angles; enter the angular range in degrees under Angles, such as 0:180.",
                code="no-angles",
            )
        recipe = self.recipe(reading={"angles": text, "endpoint": endpoint} if text else {})
        if "source_to_axis" in measurements.preparation:  # a scanner's file: its rows belong to one detector
            recipe.preparation.setdefault("separate_fans", False)
        # The fields were filled in from the file's geometry, so they replace it entirely.
        scan = replace(with_angles(measurements, text, endpoint), preparation={})
        inputs = inputs_from(layer, scan, mask)
        read_mask = mask_reader(mask, Picture.of(layer))
        is_swapped = is_sinogram_stack(layer)
        choices = {"flat": self.flat.layer, "dark": self.dark.layer}
        fields = {role: Picture.of(field) for role, field in choices.items() if field is not None}

        rows = self._rows_in_region(layer) if row is None else None
        if rows is not None:
            name = f"{name} region"
        recipe = with_required_inputs(_with_only_changes_given(recipe, measurements), **fields)

        def build(mask_data: Any) -> Job:
            frames: dict[str, Any] = {role: field.load() for role, field in fields.items()}
            given = inputs.given = replace(scan, **frames)
            job = ct_job(given, recipe, mask_data)
            return replace(job, chosen_row=row, chosen_rows=rows) if isinstance(job, ScanJob) else job

        return RunPlan(
            inputs,
            build,
            layers,
            lambda: to_scan_order(read_mask(), is_swapped),
            mask.name if mask else "",
            region="" if rows is None else f"detector rows {rows[0]} to {rows[-1]}",
        )

    def run(self) -> None:
        self._last_action = self.run
        super().run()
        self.sweeper.hide()

    def preview_slice(self) -> None:
        (layer,) = self.sources()
        self._last_action = self.preview_slice
        plan = self.prepare_run(layer, self._preview_row())
        source = weakref.ref(layer)

        def work(task: Task) -> FinishedRun:
            outcome = run_one(plan.job(), task, self.make_draft_callback(plan, source, task))
            return plan, outcome, plan.layers(outcome)[:1]

        def done(finished: FinishedRun) -> None:
            _, _, layers = finished
            preview = self.show_preview(layers[0], plan.inputs.name, source())
            self.report_results(
                [finished], [source], [[preview]], "This is a preview. Press Run for the full result."
            )

        self.start(work, done)
        self.sweeper.hide()

    def sweep(self, center: float | None = None, step: float = FIRST_STEP) -> None:
        """Reconstruct one slice with trial centers of rotation, `step` detector pixels apart.

        They lie around `center`, or else the value of the Center field, or else the automatic estimate.
        """
        (layer,) = self.sources()
        self._last_action = self.sweep
        plan = self.prepare_run(layer, self._preview_row())
        source = weakref.ref(layer)

        def work(task: Task) -> tuple[Sweep, LayerData]:
            sweep = sweep_centers(plan.job(), center, step, task)
            return sweep, plan.layers(sweep.outcome)[0]

        def done(value: tuple[Sweep, LayerData]) -> None:
            sweep, layer_data = value
            if source() is not self.rays.layer:
                raise InputError(
                    "The input changed during the sweep, so the sweep was dropped; press Sweep centers again."
                )
            preview = self.show_preview(layer_data, plan.inputs.name, source())
            self.show_report("Move the slider to the sharpest image, and press Accept.", about=[preview])
            self.sweeper.show_sweep(sweep)

        self.start(work, done)
        self.sweeper.hide()

    def apply_remedy(self, remedy: Remedy) -> None:
        assert self.preparation is not None
        options = remedy.options
        fields = self.preparation.fields
        if "sweep" in options:
            fields["center"].value = ""
            return self.sweep()
        if "span" in options:
            self._set_span(options["span"])
        if "reverse" in options:
            fields["clockwise"].value = "no" if self._was_clockwise else "yes"
        self.put_options(options)
        return self._last_action()

    def can_apply(self, remedy: Remedy) -> bool:
        """Scattered rays have no scan geometry to change, and a range must not replace unevenly spaced angles."""
        if not {"span", "reverse", "sweep"} & remedy.options.keys():
            return True
        return isinstance(self.rays.layer, Image) and (
            "span" not in remedy.options or self._angular_range() is not None
        )

    def show_error(self, message: Diagnostic, actions: Sequence[Action] = ()) -> None:
        if message.code == "no-angles":
            remedies = (Remedy(f"Use {span} degrees", {"span": span}) for span in (180, 360))
            actions = [Action(remedy.label, partial(self.apply_remedy, remedy)) for remedy in remedies]
        super().show_error(message, actions)

    def report_results(
        self, finished: list[FinishedRun], sources: list[Any], added: list[list[Any]], headline: str = ""
    ) -> None:
        _, outcome, _ = finished[0]
        self._was_clockwise = bool(outcome.recipe.preparation.get("clockwise"))
        super().report_results(finished, sources, added, headline)

    def _angular_range(self) -> tuple[float, float] | None:
        """Return the first and last angle in degrees, or None unless the projections are evenly spaced."""
        try:
            scan: Any = ct_measurements_of(self.rays.layer)
            scan = with_angles(scan, self.angles.value.strip(), self.endpoint.value)
        except InputError:
            return None
        angles = np.degrees(scan.angles)
        steps = np.diff(angles)
        return (angles[0], angles[-1]) if np.allclose(steps, steps.mean(), rtol=0.1) else None

    def _set_span(self, span: float) -> None:
        """Set the Angles field to `span` degrees, keeping the first angle and the direction of rotation."""
        first, last = self._angular_range() or (0.0, 1.0)
        if not self.angles.value.strip():
            # A file's angles include the endpoint if they span a multiple of 180 degrees.
            self.endpoint.value = bool(np.isclose((last - first) % 180, (0, 180), atol=1e-3).any())
        self.angles.value = f"{first:g}:{first + math.copysign(span, last - first):g}"

    def _follow_preview(self, _: Any) -> None:
        if self.preview.layer is None:
            self.sweeper.hide()

    def _rows_in_region(self, layer: Any) -> range | None:
        """Return the detector rows that the region covers, or the one whose sinogram it was drawn on."""
        if (drawn := self.region.box_on(Picture.of(layer))) is None:
            return None
        box, drawn_in = drawn
        axis = self._row_axis()
        if axis in drawn_in:
            return range(drawn_in[axis], drawn_in[axis] + 1)
        return range(box[axis].start, box[axis].stop)

    def _show_sweep_image(self, image: np.ndarray) -> None:
        if self.preview.layer is not None:
            self.preview.layer.data = image

    def _accept(self) -> None:
        self.put_options({"center": self.sweeper.center})
        self.sweeper.hide()
        self.show_report(
            f"The center of rotation is set to {self.sweeper.center:g} pixels. Press Run to reconstruct."
        )

    def _preview_row(self) -> int | None:
        """Return the detector row to preview, or None if the input is not a stack."""
        return self.row.value if isinstance(self.rays.layer, Image) and self.rays.layer.ndim == 3 else None

    def _row_axis(self) -> int:
        """Return the input layer's axis that runs over the detector rows."""
        return 0 if is_sinogram_stack(self.rays.layer) else 1

    def _follow_row(self, _: Any = None) -> None:
        """Set Preview row to the detector row in view, if the viewer has a slider for the rows."""
        layer = self.rays.layer
        dims = self.viewer.dims
        if (
            self._preview_row() is not None
            and layer.visible
            and dims.ndim - 3 + self._row_axis() in dims.not_displayed
        ):
            self.row.value = Picture.of(layer).index_at(ViewPoint.in_view(self.viewer))[self._row_axis()]

    def _paint(self) -> None:
        if not isinstance(self.rays.layer, Image):
            raise InputError("There is no sinogram to paint on; choose one under Projections.")
        self.mask.layer = start_painting(self.viewer, self.rays.layer, self.mask.layer, alone=True)

    def _show_fields(self, _: Any = None) -> None:
        is_scan = isinstance(self.rays.layer, Image)
        self.mask.field.visible = is_scan and any(REGION_OF not in each.metadata for each in self.mask.layers)
        self.endpoint.visible = is_scan and bool(self.angles.value.strip())

    def on_input(self) -> None:
        layer = self.rays.layer
        is_scan = isinstance(layer, Image)
        stored = layer and stored_measurements(layer)
        for field in self._scan_only_fields:
            field.visible = is_scan
        self._show_fields()
        self.region.offer(self._preview_row() is not None)
        self._sweep_button.visible = is_scan
        self.row.visible = self._preview_row() is not None
        self.sweeper.hide()
        if self._preview_row() is not None:
            rows = Picture.of(layer).shape[self._row_axis()]
            self.row.max = rows - 1
            self.row.value = rows // 2
            self._follow_row()
        angles = stored.angles if isinstance(stored, Scan) else None
        if angles is None:
            self.angles.native.setPlaceholderText("such as 0:180")
        else:
            first, last = np.degrees(angles[[0, -1]])
            self.angles.native.setPlaceholderText(f"{first:.4g} to {last:.4g}, as stored")
        if self.preparation:
            self.preparation.show(is_scan)
        self.form.show_placeholders(stored.options if stored else {})


def _with_only_changes_given(recipe: Recipe, scan: Scan) -> Recipe:
    """Mark only the user's changes as given, so that a replay on another scan takes that scan's geometry."""
    defaults = {
        name: keyword.default for name, keyword in OPERATIONS[recipe.operation].preparation_keywords.items()
    }
    unchanged = defaults | scan.preparation
    changed = {name: value for name, value in recipe.preparation.items() if value != unchanged[name]}
    return replace(recipe, given={"parameters": recipe.parameters, "preparation": changed})


class CenterSweepSlider(QWidget):
    """A slider over the images of a center-of-rotation sweep, with the buttons Accept, Finer and Wider.

    `sweep_again` is called with the center that is shown and the new step, both in detector pixels.
    """

    def __init__(
        self,
        show: Callable[[np.ndarray], None],
        accept: Callable[[], None],
        sweep_again: Callable[[float, float], None],
    ) -> None:
        super().__init__()
        self._show = show
        self._centers = np.zeros(2)
        self._images = np.zeros((2, 0, 0))
        self.label = QLabel()
        self.slider = QSlider(Qt.Orientation.Horizontal, pageStep=1)
        self.slider.valueChanged.connect(self._on_slider)
        buttons = []
        for text, tooltip, action in (
            ("Accept", "Use the center of rotation that is shown.", accept),
            (
                "Finer",
                "Sweep again around this center, in smaller steps.",
                lambda: sweep_again(self.center, self._step / _STEP_FACTOR),
            ),
            (
                "Wider",
                "Sweep again around this center, in larger steps.",
                lambda: sweep_again(self.center, self._step * _STEP_FACTOR),
            ),
        ):
            buttons.append(QPushButton(text, toolTip=wrap_tooltip(tooltip)))
            buttons[-1].clicked.connect(lambda _=False, action=action: action())
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 6)
        for part in (self.label, self.slider, row(*buttons)):
            layout.addWidget(part)
        self.hide()

    @property
    def center(self) -> float:
        return round(float(self._centers[self.slider.value()]), 3)

    def show_sweep(self, sweep: Sweep) -> None:
        self._centers = sweep.centers
        self._images = sweep.images
        self.slider.setMaximum(len(sweep.centers) - 1)
        self.slider.setValue(len(sweep.centers) // 2)
        self._on_slider(self.slider.value())
        self.show()
        self.slider.setFocus()

    @property
    def _step(self) -> float:
        return float(self._centers[1] - self._centers[0])

    def _on_slider(self, index: int) -> None:
        self.label.setText(f"Center {self.center:.2f} pixels, in steps of {self._step:.3g}")
        self._show(self._images[index])
