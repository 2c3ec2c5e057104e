"""The Simulate Scan widget, which makes CT data, k-space or a damaged image from an object or a phantom."""

from typing import Any

from napari.layers import Image

from ..algorithms.designs import Simulation, simulate_scan
from ..layers import TRUTH, LayerData, Picture, ViewPoint, add_layer, simulated_layers, stored_measurements
from ._next_steps import suggest_next_steps
from ._panel import Panel
from ._runner import Task


def _next_widget(scan: Simulation) -> str:
    """Return the name of the widget that reconstructs the simulated data."""
    if scan.mask is not None:
        return "Inpaint"
    return "CT Reconstruction" if scan.trajectory is None else "MRI Gridding"


class SimulateScan(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.image = self.add_input(
            "Object",
            "The image to scan. The current slice is used, or the whole volume for a cone beam.",
            lambda layer: isinstance(layer, Image) and stored_measurements(layer) is None,
            empty="a phantom",
        )
        self.form = self.add_form(simulate_scan)
        self.image.field.changed.connect(self._on_image)
        self.form.fields["pattern"].changed.connect(self._on_image)
        self._on_image()

    def run(self) -> None:
        options = self.form.values()
        source = self.image.layer and Picture.of(self.image.layer)
        if source and not (options["pattern"] == "cone" and len(source.shape) == 3):
            source = source.slice_at(ViewPoint.in_view(self.viewer))
        name = f"{source.name if source else options['phantom']} {options['pattern']}"

        def work(task: Task) -> tuple[list[LayerData], str]:
            scan = simulate_scan(source.load_grey() if source else None, **options, progress=task)
            return simulated_layers(scan, name, source), _next_widget(scan)

        def done(value: tuple[list[LayerData], str]) -> None:
            layers, next_widget = value
            added = [add_layer(self.viewer, layer, alone=layer[1].get("visible", True)) for layer in layers]
            self.viewer.layers.selection.active = next(layer for layer in added if layer.visible)
            self.show_report(
                f"Continue with {next_widget}.",
                "Its result will carry the object as the ground truth for Compare.",
                actions=suggest_next_steps(self.viewer, self.viewer.layers.selection.active, next_widget),
            )

        self.start(work, done)

    def can_follow(self, layer: Any) -> bool:
        """Simulated data, and results made from them, do not become the object."""
        return super().can_follow(layer) and TRUTH not in layer.metadata

    def _on_image(self) -> None:
        for name in ("phantom", "size"):
            self.form.fields[name].visible = self.image.layer is None
