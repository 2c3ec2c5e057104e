import numpy as np
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QMenu, QPushButton


def press(widget, text):
    """Click the button, or choose the menu entry, with this text."""
    actions = [action for menu in widget.native.findChildren(QMenu) for action in menu.actions()]
    (found,) = (item for item in (*widget.native.findChildren(QPushButton), *actions) if item.text() == text)
    found.click() if isinstance(found, QPushButton) else found.trigger()


def drag(viewer, start, stop):
    """Drag the mouse over the canvas, between offsets from its middle in screen pixels."""
    canvas = viewer.window._qt_viewer.canvas.native
    points = [canvas.rect().center() + QPoint(*map(int, offset)) for offset in np.linspace(start, stop, 8)]
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=points[0])
    for point in points[1:]:
        QTest.mouseMove(canvas, point)
        QTest.qWait(15)
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=points[-1])


def assert_overlays(layer, other):
    """Check that two layers have their outer corners in the same places."""

    def corners(of):
        shape = np.array(of.level_shapes[0])
        return [of.data_to_world(np.array(corner) * shape - 0.5) for corner in np.ndindex((2,) * of.ndim)]

    np.testing.assert_allclose(corners(layer), corners(other), atol=1e-6)
    assert (layer.units, layer.axis_labels) == (other.units, other.axis_labels)
