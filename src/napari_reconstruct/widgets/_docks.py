"""Docking: the widgets as tabs at the side, tables and plots below, and a guard for napari's OpenGL canvas."""

import contextlib
import weakref
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QHBoxLayout, QMainWindow, QMenu, QSizePolicy, QTabBar, QWidget

PLUGIN = "napari-reconstruct"

# napari ends a dock's name with the plugin's display name if a menu opens it, and with its package's if code does.
_TITLE_SUFFIXES = (" (Reconstruct)", f" ({PLUGIN})")

_DOCK_MARKER = "napari_reconstruct_dock"  # a Qt property that marks our docks once they are in the window
_WIDE_HEIGHT = 200

_guarded: "weakref.WeakSet[Any]" = weakref.WeakSet()


def open_widget(viewer: Any, name: str) -> Any:
    """Return one of our widgets, opened or brought to the front."""
    docked = viewer.window.dock_widgets
    widget = next((docked[name + suffix] for suffix in _TITLE_SUFFIXES if name + suffix in docked), None)
    if widget is None:
        _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)
    _bring_to_front(widget.native.parent())
    return widget


def docked_instance(viewer: Any, kind: type) -> Any:
    """Return the widget of this class that napari has docked under either of its names, or None."""
    docked = viewer.window.dock_widgets if hasattr(viewer, "window") else {}
    return next(
        (docked[name] for name in docked if name.endswith(_TITLE_SUFFIXES) and type(docked[name]) is kind),
        None,
    )


def _bring_to_front(dock: QDockWidget) -> None:
    dock.show()
    dock.raise_()


class DockWatcher(QObject):
    """Tabs a widget with our other widgets once it is docked, and calls back when it is closed or resized."""

    # A class default, since Qt may send events after Python has cleared the instance.
    _callbacks: tuple[Callable[[], None], ...] = ()

    def __init__(self, widget: QWidget, on_close: Callable[[], None], on_resize: Callable[[], None]) -> None:
        super().__init__(widget)
        self._callbacks = on_close, on_resize
        self._actions: set[Any] = set()
        self._timer = QTimer(self, singleShot=True, interval=0)
        self._timer.timeout.connect(self._join_tabs)
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if not self._callbacks:
            return False
        on_close, on_resize = self._callbacks
        if event.type() == QEvent.Type.ParentChange:
            if watched.parent() is None:  # which is how napari closes a widget
                on_close()
            else:
                self._timer.start()  # the dock is not in the window yet
        elif event.type() in (QEvent.Type.Resize, QEvent.Type.Show):
            on_resize()
        return False

    def leave_dock(self, viewer: Any) -> None:
        """Take the widget out of its dock without closing it, for napari to put it into another."""
        callbacks = self._callbacks
        self._callbacks = ()
        try:
            viewer.window.remove_dock_widget(self.parent())
        finally:
            self._callbacks = callbacks

    def _join_tabs(self) -> None:
        dock = self.parent().parent()
        if not isinstance(dock, QDockWidget) or not isinstance(window := dock.parent(), QMainWindow):
            return
        title = dock.windowTitle()
        for suffix in _TITLE_SUFFIXES:
            title = title.removesuffix(suffix)
        dock.setWindowTitle(title)
        dock.setProperty(_DOCK_MARKER, True)
        self._follow_menus(window, title)
        for other in window.findChildren(QDockWidget):
            is_ours = other is not dock and other.property(_DOCK_MARKER)
            is_beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            if is_ours and is_beside and not other.isFloating() and not other.isHidden():
                window.tabifyDockWidget(other, dock)
                _bring_to_front(dock)
                _keep_tabs_readable(window, title)
                return

    def _follow_menus(self, window: QMainWindow, title: str) -> None:
        """Make the menu entry raise the dock. napari's own action hides an open dock, even one behind another tab."""
        actions = {action for menu in window.findChildren(QMenu) for action in menu.actions()}
        titles = (title, title + _TITLE_SUFFIXES[0])
        for action in actions - self._actions:
            if action.objectName().startswith(f"{PLUGIN}.") and action.text() in titles:
                action.triggered.connect(self._on_chosen)
                self._actions.add(action)

    def _on_chosen(self, *_: Any) -> None:
        if isinstance(dock := self.parent().parent(), QDockWidget):
            _bring_to_front(dock)


def _keep_tabs_readable(window: QMainWindow, title: str) -> None:
    """Let the tabs scroll. By default Qt first shortens each title to one letter."""
    for bar in window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
        if any(bar.tabText(i) == title for i in range(bar.count())):
            bar.setElideMode(Qt.TextElideMode.ElideNone)
            bar.setUsesScrollButtons(True)


class WideDock(QWidget):
    """The bottom dock for a widget's table and plot. It is in the window only while one of them has content."""

    def __init__(self, viewer: Any, title: str) -> None:
        super().__init__()
        self._viewer = viewer
        self._title = title
        self._shown: set[QWidget] = set()
        QHBoxLayout(self).setContentsMargins(4, 4, 4, 4)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        DockWatcher(self, lambda: None, lambda: None)

    def sizeHint(self) -> QSize:
        return QSize(800, _WIDE_HEIGHT)

    def add(self, part: QWidget) -> None:
        self.layout().addWidget(part, 1)
        part.hide()

    def set_shown(self, part: QWidget, is_shown: bool) -> None:
        part.setVisible(is_shown)
        if is_shown:
            self._shown.add(part)
        else:
            self._shown.discard(part)
        if not self._shown:
            self.leave()
        elif is_shown and self.parent() is None:
            dock = self._viewer.window.add_dock_widget(self, name=self._title, area="bottom")
            dock.parent().resizeDocks([dock], [_WIDE_HEIGHT], Qt.Orientation.Vertical)
        elif is_shown:
            self.parent().show()
            self.parent().raise_()

    def leave(self) -> None:
        if self.parent() is not None:
            self._viewer.window.remove_dock_widget(self)


def guard_removals(viewer: Any) -> None:
    """Make the canvas's OpenGL context current before a layer is removed.

    napari then flushes its drawing commands into whichever context is current. After Qt has composed the window
    that is another one, and a later frame ends the process. napari has no public API for its canvas.
    """
    if viewer in _guarded:
        return
    _guarded.add(viewer)
    viewer_ref = weakref.ref(viewer)

    def make_current(_: Any) -> None:
        with contextlib.suppress(AttributeError, RuntimeError):  # there is no window, or no longer
            viewer_ref().window._qt_viewer.canvas.native.makeCurrent()  # type: ignore[union-attr]

    viewer.layers.events.removing.connect(make_current)
