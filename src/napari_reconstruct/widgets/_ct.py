"""The CT Reconstruction widget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit
from napari.layers import Image, Labels, Shapes

from ..algorithms.core import InputError
from ..io import Rays, Recipe, Scan, with_angles
from ..jobs import Job, Outcome, ScanJob, ct_job, for_scan, run_one
from ..layers import (
    TRUTH,
    LayerData,
    Picture,
    Point,
    ct_measurements_of,
    has_rays,
    held_by,
    in_scan_order,
    map_layer,
    mask_reader,
    rays_layer,
    reconstruction_layer,
    shows_sinograms,
    start_painting,
    stated_by,
)
from ._fields import wrapped
from ._operation_panel import OperationPanel


class CtReconstruction(OperationPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "reconstruct_ct")
        self.rays = self.add_layers(
            "Rays",
            "A sinogram or a stack of projections; Points at (angle in degrees, offset); or Shapes of lines. "
            "Points and lines need the feature 'value'.",
            has_rays,
        )
        self.mask = self.add_mask(
            self.rays,
            "Rays that are painted over are left out.",
            lambda layer: isinstance(layer, Labels | Shapes),
        )
        paint = self.add(
            self.button("Paint mask", self._paint, "Make a mask on the sinogram and select the brush.")
        )
        self.angles = self.add(
            LineEdit(
                name="angles",
                tooltip=wrapped("START:STOP in degrees, such as 0:180, or the path of a file of angles."),
            )
        )
        self.endpoint = self.add(
            CheckBox(
                name="endpoint",
                label="Last view at STOP",
                tooltip=wrapped("As in a scan from 0 to 360 degrees with both ends."),
            )
        )
        self.add_options()
        self.flat, self.dark = (
            self.add_layers(
                f"{kind} field",
                f"{text}, if the file has none.",
                lambda layer: isinstance(layer, Image),
                empty="from the file",
                advanced=True,
            )
            for kind, text in (
                ("Flat", "The counts without the object"),
                ("Dark", "The counts without the beam"),
            )
        )
        self.show_rays = self.add(
            CheckBox(
                name="show_rays",
                label="Draw the rays",
                tooltip=wrapped("Draw up to 500 of the rays over the result."),
            )
        )
        self._one_slice = self.add(
            self.button(
                "Preview slice",
                lambda: self.run(preview=True),
                "Reconstruct only the detector row in view, to check the settings.",
            )
        )
        self._for_scans = [
            paint,
            self.mask.field,
            self.angles,
            self.endpoint,
            self.flat.field,
            self.dark.field,
        ]
        self.rays.field.changed.connect(self._on_rays)
        self._on_rays()

    def preference(self, layer: Any) -> int:
        return 2 if isinstance(held_by(layer), Scan | Rays) else super().preference(layer)

    def use(self, recipe: Recipe) -> None:
        layer = self.rays.layer
        super().use(
            for_scan(
                replace(recipe, preparation=stated_by(layer) | recipe.preparation), layer and held_by(layer)
            )
        )
        self.angles.value = recipe.reading.get("angles", "")
        self.endpoint.value = recipe.reading.get("endpoint", False)

    def run(self, preview: bool = False) -> None:
        layer = self.rays.required("open a scan with Open Measurements, or a sample from File > Open Sample")
        name, truth, draws = layer.name, layer.metadata.get(TRUTH), self.show_rays.value

        def layers(outcome: Outcome) -> list[LayerData]:
            result, placement = reconstruction_layer(outcome, name, truth)
            maps = [map_layer(key, array, result[1]) for key, array in outcome.result.maps.items()]
            return [result, *maps, *([rays_layer(outcome, result[1]["name"], placement)] if draws else [])]

        self.run_job(self._builder(layer, preview), layers, alone=True, solve=run_one if preview else None)

    def _builder(self, layer: Any, preview: bool) -> Callable[[], Job]:
        found = ct_measurements_of(layer)
        if isinstance(found, Rays):
            recipe = self.recipe()
            return lambda: ct_job(found, recipe)
        text, endpoint, picture = self.angles.value.strip(), self.endpoint.value, Picture.of(layer)
        recipe = self.recipe(reading={"angles": text, "endpoint": endpoint} if text else {})
        # The fields began with the file's geometry, and now have the last word.
        scan = replace(with_angles(found, text, endpoint), preparation={})
        read_mask = mask_reader(self.mask.layer, picture)
        fields = {
            name: Picture.of(choice.layer)
            for name, choice in (("flat", self.flat), ("dark", self.dark))
            if choice.layer is not None
        }
        shows_rows = shows_sinograms(layer)
        row = None
        if preview:
            row = picture.index_at(Point.in_view(self.viewer))[0] if shows_rows else picture.shape[1] // 2

        def build() -> Job:
            frames: dict[str, Any] = {name: field.loaded() for name, field in fields.items()}
            job = ct_job(replace(scan, **frames), recipe, in_scan_order(read_mask(), shows_rows))
            return replace(job, chosen_row=row) if isinstance(job, ScanJob) else job

        return build

    def _paint(self) -> None:
        if not isinstance(self.rays.layer, Image):
            raise InputError("There is no sinogram to paint on; choose one as the rays.")
        self.mask.layer = start_painting(self.viewer, self.rays.layer, self.mask.layer, alone=True)

    def _on_rays(self) -> None:
        layer = self.rays.layer
        is_scan, held = isinstance(layer, Image), layer and held_by(layer)
        for field in self._for_scans:
            field.visible = is_scan
        self._one_slice.visible = is_scan and layer.ndim == 3
        angles = held.angles if isinstance(held, Scan) else None
        stated = (
            "such as 0:180"
            if angles is None
            else "{:.4g} to {:.4g}, as stored".format(*np.degrees(angles[[0, -1]]))
        )
        self.angles.native.setPlaceholderText(stated)
        self.angles.value, self.endpoint.value = "", False
        if self.preparation:
            self.preparation.show(is_scan)
            self.preparation.set(stated_by(layer))
        self.form.hint(held.options if held else {})
