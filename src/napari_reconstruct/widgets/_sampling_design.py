"""The Sampling Design widget: blending designs over an image or a sinogram, and the dose study."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image

from ..algorithms import BlendingDesign
from ..algorithms.core import InputError
from ..algorithms.designs import Dose, dose_study
from ..io import read_design, write_design
from ..layers import DesignDomain, LayerData, ViewPoint, add_layer
from ._fields import combo_box, wrap_tooltip
from ._panel import Panel, row
from ._plot import Curve, Plot
from ._runner import Task
from ._table import TableView

_DOSE_COLUMNS = (
    "Coarsest grid",
    "Level",
    "Rays",
    "Grid, FBP",
    "Design, FBP",
    "Grid, direct",
    "Design, direct",
    "Random, direct",
)


class SamplingDesign(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.image = self.add_input(
            "Image", "An image or a sinogram to lay the design over.", lambda layer: isinstance(layer, Image)
        )
        self.design = self.add_form(BlendingDesign.__init__)
        self.design.set({"n": 16, "level": 1})
        self.filling = self.add_form(BlendingDesign.evaluate)
        tooltip = (
            "The condition before the first nodes. auto is periodic for a 360° scan, and else extrapolates."
        )
        self.boundary = self.add(
            combo_box(
                name="boundary", choices=("auto", "free", "periodic", "zero"), tooltip=wrap_tooltip(tooltip)
            ),
            advanced=True,
        )
        self.study = self.add_form(dose_study)
        self.add_below(
            row(
                self.button(
                    "Save design…",
                    self._save,
                    "Save the points as a table, with an empty column for your measurements.",
                ),
                self.button(
                    "Read values…",
                    self._read,
                    "Fill the image from a saved design whose values you have entered.",
                ),
            )
        )
        self.add_below(
            self.button(
                "Dose study",
                self.dose_study,
                "Plot this image's CT error against the number of rays, for designs, a full grid and random rays.",
            ).native
        )
        self._plot = Plot(self, "Dose study", "Rays", "RMSE", logarithmic=True)
        self.table = TableView(self, "Dose study", "dose study.csv")

    def run(self) -> None:
        domain = self._domain()
        sizes = self.design.values()

        def measure() -> tuple[BlendingDesign, np.ndarray]:
            design = BlendingDesign(**sizes)
            return design, domain.sample(design)

        self._fill(domain, measure)

    def _domain(self) -> DesignDomain:
        return DesignDomain.of(
            self.image.required("open an image or a sinogram, or a sample from File > Open Sample"),
            ViewPoint.in_view(self.viewer)._replace(shown=(-2, -1)),  # where its layers will lie
        )

    def _fill(self, domain: DesignDomain, measure: Callable[[], tuple[BlendingDesign, np.ndarray]]) -> None:
        """Interpolate the values at the design's points, which `measure` returns, and add the layers."""
        options: dict[str, Any] = self.filling.values() | {
            "boundary": domain.boundary if self.boundary.value == "auto" else self.boundary.value
        }

        def work(_: Task) -> tuple[list[LayerData], list[str]]:
            design, values = measure()
            if len(values) > 10**6:
                raise InputError(
                    f"The design has {len(values):,} points, too many to show; choose a smaller coarsest grid or level."
                )
            filled = design.interpolate(values, domain.picture.shape, **options)
            error = np.sqrt(np.nanmean((filled - domain.picture.load_grey()) ** 2))
            notes = [
                f"{len(values):,} points, {len(values) / filled.size:.1%} of the pixels. The fill differs "
                f"from the layer by an RMSE of {error:.4g} grey levels."
            ]
            if missing := np.isnan(values).sum():
                notes.append(f"{missing:,} points have no value, and were filled from their neighbours.")
            if domain.scan is not None:
                notes.append("Continue with CT Reconstruction.")
            return domain.layers(design, values, filled), notes

        def done(value: tuple[list[LayerData], list[str]]) -> None:
            layers, notes = value
            added = [add_layer(self.viewer, layer) for layer in layers]
            self.viewer.layers.selection.active = added[0]
            self.show_report(*notes)

        self.start(work, done)

    def _save(self) -> None:
        domain = self._domain()
        sizes = self.design.values()
        if path := self.ask_for_file("Save the design", "Table (*.csv)", "design.csv"):

            def work(_: Task) -> None:
                design = BlendingDesign(**sizes)
                write_design(path, design, domain.positions(design), overwrite=True)

            self.start(
                work,
                lambda _: self.show_report(
                    f"Saved {path.name}. Enter the measurements under 'value', then press Read values."
                ),
            )

    def _read(self) -> None:
        domain = self._domain()
        if path := self.ask_for_file("Read a design's values", "Table (*.csv *.tsv *.txt)"):
            self._fill(domain, lambda: read_design(path))

    def dose_study(self) -> None:
        truth = self._domain().truth
        options = self.study.values()
        if truth is None:
            raise InputError(
                "The dose study needs the object, not its sinogram; choose a reconstruction or another image."
            )
        self.start(lambda task: dose_study(truth.load_grey(), **options, progress=task), self._show_study)

    def _show_study(self, doses: list[Dose]) -> None:
        def curve(name: str, field: str, level: int | None = None) -> Curve:
            chosen = sorted(
                (dose.rays, getattr(dose, field)) for dose in doses if level in (None, dose.level)
            )
            rays, errors = zip(*chosen, strict=True)
            return Curve(name, rays, errors, dashed=field.endswith("fbp"))

        curves = [curve("grid, FBP", "grid_fbp"), curve("grid, direct", "grid_direct")]
        for level in (1, 2):
            curves.append(curve(f"level {level}, FBP", "design_fbp", level))
            curves.append(curve(f"level {level}, direct", "design_direct", level))
        self._plot.show([*curves, curve("random, direct", "random_direct")])
        self.table.show(_DOSE_COLUMNS, doses)
        by_fbp = sum(dose.design_fbp < dose.grid_fbp for dose in doses)
        direct = sum(dose.design_direct < dose.grid_direct for dose in doses)
        self.show_report(
            f"Of {len(doses)} designs, {by_fbp} beat the full grid when filled for FBP, and {direct} when "
            "reconstructed directly."
        )
