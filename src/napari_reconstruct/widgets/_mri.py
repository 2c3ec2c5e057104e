"""The MRI Gridding widget."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox

from ..jobs import Outcome, mri_job
from ..layers import MEASUREMENTS, TRUTH, LayerData, is_kspace, map_layer, phase_layer, reconstruction_layer
from ._fields import wrapped
from ._operation_panel import OperationPanel


class MriGridding(OperationPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "reconstruct_mri")
        self.kspace = self.add_layers(
            "k-space", "Samples from Open Measurements or Simulate Scan.", is_kspace
        )
        self.add_options()
        self.phase, self.amplification = (
            self.add(
                CheckBox(name=label.lower().replace(" ", "_"), label=label, tooltip=wrapped(text)),
                advanced=True,
            )
            for label, text in (
                ("Phase", "Also give the phase. One-pass methods have none for several coils."),
                (
                    "Noise amplification",
                    "Also give the gain of the noise over k-space, for burs, rburs and kernel.",
                ),
            )
        )

    def preference(self, layer: Any) -> int:
        return 2

    def run(self) -> None:
        layer = self.kspace.required(
            "open a file with Open Measurements, or a sample from File > Open Sample"
        )
        name, found, truth, recipe = (
            layer.name,
            layer.metadata[MEASUREMENTS],
            layer.metadata.get(TRUTH),
            self.recipe(),
        )
        wants_phase, wants_amplification = self.phase.value, self.amplification.value

        def layers(outcome: Outcome) -> list[LayerData]:
            result, maps = reconstruction_layer(outcome, name, truth)[0], outcome.result.maps
            others = (
                [phase_layer(outcome, result[1])]
                if wants_phase and outcome.result.image.dtype.kind == "c"
                else []
            )
            if "uncertainty" in maps:
                others.append(map_layer("uncertainty", maps["uncertainty"], result[1]))
            if "kspace" in maps:
                others.append(
                    map_layer(
                        "log k-space",
                        np.log10(np.maximum(maps["kspace"], 1e-5 * maps["kspace"].max() or 1)),
                        result[1],
                    )
                )
            if wants_amplification and "noise_amplification" in maps:
                others.append(map_layer("noise amplification", maps["noise_amplification"], result[1]))
            return [result, *others]

        self.run_job(lambda: mri_job(found, recipe), layers, alone=True)
