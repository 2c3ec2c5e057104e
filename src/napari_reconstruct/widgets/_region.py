"""The region of interest: a rectangle that limits a run."""

from typing import TYPE_CHECKING, Any

from napari.layers import Shapes

from ..algorithms.core import Box
from ..layers import REGION_OF, Picture, box_of_last_shape, start_drawing

if TYPE_CHECKING:
    from ._panel import Panel


class RegionChoice:
    """A selector of Shapes layers, visible once there is one, and the Draw region button."""

    def __init__(self, panel: "Panel", tooltip: str) -> None:
        assert panel.input is not None
        self._panel = panel
        self._input = panel.input
        self._is_offered = True
        self.choice = panel.add_layers(
            "Region", tooltip, lambda layer: isinstance(layer, Shapes), empty="everything"
        )
        self.button = panel.button("Draw region", self._draw, f"{tooltip} Drag it on the input.")
        self._input.field.changed.connect(self._follow_input)
        for event in (panel.viewer.layers.events.inserted, panel.viewer.layers.events.removed):
            panel.listen(event, self._refresh)
        self._follow_input()

    def box_on(self, picture: Picture) -> tuple[Box, dict[int, int]] | None:
        """Return the region's box and the slice that it was drawn in, or None if no region is chosen."""
        region = self.choice.layer if self._is_offered else None
        return None if region is None else box_of_last_shape(region, picture)

    def describe(self, box: Box | None) -> str:
        return "" if box is None else ", ".join(f"{part.start}:{part.stop}" for part in box)

    def offer(self, is_offered: bool) -> None:
        self._is_offered = self.button.visible = is_offered
        self._refresh()

    def _draw(self) -> None:
        image = self._input.required("open one first")
        self.choice.layer = start_drawing(self._panel.viewer, image, self.choice.layer)
        self._panel.show_report(
            "Drag a rectangle, then press Run. Delete the region's layer to process everything again.",
            about=[self.choice.layer],
        )

    def _follow_input(self, _: Any = None) -> None:
        """Choose the region that was drawn for the new input, if any. Another input's must not crop it."""
        key = self._input.layer and str(self._input.layer.unique_id)
        own = [layer for layer in self.choice.layers if key and layer.metadata.get(REGION_OF) == key]
        self.choice.layer = own[-1] if own else None
        self._refresh()

    def _refresh(self, _: Any = None) -> None:
        self.choice.field.visible = self._is_offered and bool(self.choice.layers)
