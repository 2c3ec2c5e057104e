"""The reader that the manifest names. In a window, it offers the next step for what it has opened.

napari preselects this reader, and tries no other once it is chosen. So files that napari's built-in reader opens
better, or that only it can open, are passed on to it.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_LAYER_TABLES = (b"index,axis-0,", b"index,shape-type,")  # how napari's saved points and shapes start


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Claim a file or a folder that a look at its content shows to be for us, or that napari's reader opens."""
    from ..io import is_for_viewer

    paths = _as_list(path)
    if len(paths) == 1 and is_for_viewer(Path(paths[0])) and not _is_layer_table(Path(paths[0])):
        return _read
    layers = _read_with_napari(path)
    return (lambda _: layers) if layers else None


def _is_layer_table(path: Path) -> bool:
    if path.suffix != ".csv" or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(32).startswith(_LAYER_TABLES)


def _is_napari_format(path: str | list[str]) -> bool:
    import npe2

    readers = npe2.PluginManager.instance().iter_compatible_readers(_as_list(path))
    return any(reader.plugin_name == "napari" for reader in readers)


def _read_with_napari(path: str | list[str]) -> list[Any]:
    """Return the layers that napari's own reader makes, or none if it cannot."""
    import npe2

    try:
        return list(npe2.read(_as_list(path), stack=isinstance(path, list), plugin_name="napari"))
    except Exception:  # it passes on the errors of whichever library it tried
        return []


def _as_list(path: str | list[str]) -> list[str]:
    return [str(each) for each in path] if isinstance(path, list) else [str(path)]


def _read(path: str | list[str]) -> list[Any]:
    from napari.utils.notifications import show_info, show_warning

    from ..algorithms.core import InputError
    from ..io import could_be_scan, file_stem, open_any
    from ..jobs import Origin, warnings_in
    from ..layers import opened_layers

    file = Path(_as_list(path)[0])
    origin = Origin(file.absolute(), {})
    try:
        found = open_any(file)
        layers = opened_layers(found, file_stem(file).removesuffix(".ome"), origin, _is_napari_format(path))
    except InputError as error:
        return _fall_back_to_napari(path, error)
    if isinstance(found, list) and found[0].notes:  # the notes of measurements come with their result
        show_info(f"{file.name}: {' '.join(found[0].notes)}")
    if isinstance(found, list) and found[0].recipe and (warnings := warnings_in(found[0].recipe.steps)):
        show_warning(f"{file.name} was made with warnings. {' '.join(warnings)}")
    if "qtpy" in sys.modules:
        may_be_scan = isinstance(found, list) and len(found) == 1 and could_be_scan(found[0])
        _schedule_next_steps(origin.path, found, may_be_scan)
    return layers


def _fall_back_to_napari(path: str | list[str], error: Exception) -> list[Any]:
    """Return what napari's reader makes of a file that we reject. It may read zeros for missing data."""
    from napari.utils.notifications import show_warning

    if not (layers := _read_with_napari(path)):
        raise error
    show_warning(f"Opened with napari's built-in reader, without integrity checks or axis metadata. {error}")
    return layers


def _schedule_next_steps(path: Path, found: Any, may_be_scan: bool) -> None:
    """Schedule the strip of next steps, since the layers reach the viewer only after the reader has returned."""
    import napari
    from qtpy.QtCore import QTimer

    from ..layers import origin_of
    from ._next_steps import NextStepBar, describe_contents, suggest_next_steps

    if (viewer := napari.current_viewer()) is None:
        return
    text = f"{path.name}: {describe_contents(found)}."
    before = {id(layer) for layer in viewer.layers}

    def offer() -> None:
        for layer in viewer.layers:
            if id(layer) not in before and (origin := origin_of(layer)) and origin.path == path:
                actions = suggest_next_steps(viewer, layer)
                if actions and may_be_scan:
                    actions += suggest_next_steps(viewer, layer, "CT Reconstruction")[1:]
                if actions:
                    NextStepBar(viewer, layer, text, actions)
                return

    QTimer.singleShot(0, offer)
