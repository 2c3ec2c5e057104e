"""What the widgets share that preview their result while a field is dragged."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer

from ._fields import LayerChoice, wrapped
from ._image_panel import ImagePanel


class LivePanel(ImagePanel):
    mask: LayerChoice

    def add_live(self, tooltip: str, preview: Callable[[], None], delay: int) -> None:
        """Add the Live box. While it is ticked, `preview` follows `on_change` after `delay` milliseconds."""
        self.live = self.add(CheckBox(name="live", label="Live", tooltip=wrapped(tooltip)))
        self._live_runner, self._timer = (
            self.side_runner(),
            QTimer(self.native, singleShot=True, interval=delay),
        )
        self._timer.timeout.connect(self.guard(lambda: preview() if self.live.value else None))

    def run(self) -> None:
        picture = self.picture()
        self.live.value = False
        self.run_on(picture, self.recipe_for(picture), self.mask.layer)

    def on_change(self, _: Any = None) -> None:
        if self.live.value:
            self._timer.start()
        elif not self.runner.is_busy:
            self._live_runner.cancel()
            self.drop_preview()

    def on_close(self) -> None:
        self._timer.stop()
        self.drop_preview()
