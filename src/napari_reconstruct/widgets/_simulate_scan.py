"""The Simulate Scan widget."""

from typing import Any

from napari.layers import Image

from ..algorithms.designs import simulate_scan
from ..layers import TRUTH, LayerData, Picture, Point, add_layer, simulated_layers, stored_measurements
from ._next_steps import offers_for
from ._panel import Panel
from ._runner import Task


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
            source = source.slice_at(Point.in_view(self.viewer))
        name = f"{source.name if source else options['phantom']} {options['pattern']}"

        def work(task: Task) -> tuple[list[LayerData], str]:
            scan = simulate_scan(source.grey() if source else None, **options, progress=task)
            widget = (
                "Inpaint"
                if scan.mask is not None
                else "CT Reconstruction"
                if scan.trajectory is None
                else "MRI Gridding"
            )
            return simulated_layers(scan, name, source), widget

        def done(value: tuple[list[LayerData], str]) -> None:
            shown = [add_layer(self.viewer, layer, alone=layer[1].get("visible", True)) for layer in value[0]]
            self.viewer.layers.selection.active = next(layer for layer in shown if layer.visible)
            active = self.viewer.layers.selection.active
            actions = offers_for(self.viewer, active, value[1])
            self.tell(
                f"Continue with {value[1]}.",
                "Its result will carry the object as the ground truth for Compare.",
                actions=actions,
            )

        self.start(work, done)

    def follows(self, layer: Any) -> bool:
        """What was simulated, or made of that, is not the object."""
        return super().follows(layer) and TRUTH not in layer.metadata

    def _on_image(self) -> None:
        for name in ("phantom", "size"):
            self.form.fields[name].visible = self.image.layer is None
