"""What `napari-reconstruct demo` shows."""

from typing import Any

from ..layers import add, rays


def show_demo(viewer: Any) -> Any:
    """Add the scattered rays, open the CT widget and start it. Return the widget."""
    add(viewer, rays()[0], alone=True)
    _, widget = viewer.window.add_plugin_dock_widget("napari-reconstruct", "CT Reconstruction")
    widget.run()
    return widget
