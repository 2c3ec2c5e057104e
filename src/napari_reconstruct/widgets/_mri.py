"""The MRI Gridding widget, which runs all MRI reconstruction methods."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Labels, Shapes

from ..algorithms.core import InputError
from ..io import Recipe
from ..jobs import Outcome, migrate_for_measurements, mri_job
from ..layers import (
    MEASUREMENTS,
    TRUTH,
    LayerData,
    Picture,
    inputs_from,
    is_kspace,
    map_layer,
    mask_reader,
    phase_layer,
    reconstruction_layer,
    start_painting,
    stored_measurements,
)
from ._fields import wrap_tooltip
from ._operation_panel import OperationPanel, RunPlan


class MriGridding(OperationPanel):
    is_shown_alone = True

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "reconstruct_mri")
        self.kspace = self.add_input(
            "k-space", "A k-space layer from Open Measurements or Simulate Scan.", is_kspace
        )
        self.mask = self.add_mask(
            "Samples under the mask are excluded from the reconstruction.",
            lambda layer: isinstance(layer, Labels | Shapes),
        )
        self._paint_button = self.add(
            self.button(
                "Paint mask", self._paint, "Make a mask on k-space and select the brush, to remove a spike."
            )
        )
        self.add_options()
        self.phase = self._add_output(
            "Phase",
            "Also add the phase image. With several coils, gridding, burs, rburs and kernel give none.",
        )
        self.amplification = self._add_output(
            "Noise amplification",
            "Also add a map of the noise gain over k-space (methods burs, rburs and kernel).",
        )
        self.follow_input()

    def _add_output(self, label: str, tooltip: str) -> CheckBox:
        box = CheckBox(name=label.lower().replace(" ", "_"), label=label, tooltip=wrap_tooltip(tooltip))
        return self.add(box, advanced=True)

    def use(self, recipe: Recipe) -> None:
        super().use(
            migrate_for_measurements(recipe, self.kspace.layer and stored_measurements(self.kspace.layer))
        )

    def sources(self) -> list[Any]:
        return [
            self.kspace.required("open a file with Open Measurements, or a sample from File > Open Sample")
        ]

    def prepare_run(self, layer: Any) -> RunPlan:
        name = layer.name
        kspace = layer.metadata[MEASUREMENTS]
        truth = layer.metadata.get(TRUTH)
        recipe = self.recipe()
        mask = self.mask.layer if isinstance(layer, Image) else None
        wants_phase = self.phase.value
        wants_amplification = self.amplification.value

        def layers(outcome: Outcome) -> list[LayerData]:
            result, _ = reconstruction_layer(outcome, name, truth)
            keywords = result[1]
            maps = outcome.result.maps
            others = []
            if wants_phase and outcome.result.image.dtype.kind == "c":
                others.append(phase_layer(outcome, keywords))
            if "uncertainty" in maps:
                others.append(map_layer("uncertainty", maps["uncertainty"], keywords))
            if "kspace" in maps:
                floor = 1e-5 * maps["kspace"].max() or 1
                others.append(map_layer("log k-space", np.log10(np.maximum(maps["kspace"], floor)), keywords))
            if wants_amplification and "noise_amplification" in maps:
                others.append(map_layer("noise amplification", maps["noise_amplification"], keywords))
            return [result, *others]

        return RunPlan(
            inputs_from(layer, kspace, mask),
            lambda mask_data: mri_job(kspace, recipe, mask_data),
            layers,
            mask_reader(mask, Picture.of(layer)) if mask else lambda: None,
            mask.name if mask else "",
        )

    def _paint(self) -> None:
        if not isinstance(self.kspace.layer, Image):
            raise InputError(
                "There is no Cartesian k-space to paint on; choose a Cartesian scan under k-space."
            )
        self.mask.layer = start_painting(self.viewer, self.kspace.layer, self.mask.layer, alone=True)

    def on_input(self) -> None:
        layer = self.kspace.layer
        self.mask.field.visible = self._paint_button.visible = isinstance(layer, Image)
        if layer is None:
            return self.form.show_placeholders({})
        stored = layer.metadata[MEASUREMENTS]
        return self.form.show_placeholders(stored.options | {"fov": stored.field_of_view})
