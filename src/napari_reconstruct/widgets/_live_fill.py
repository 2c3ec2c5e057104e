"""Live inpainting: the region that the brush touched is refilled, first by a fast method and then by the chosen one."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer

from ..algorithms import inpaint
from ..algorithms.core import Box, InputError, Tile, grow_box
from ..algorithms.inpainting import METHODS
from ..io import Recipe
from ..jobs import OPERATIONS, image_job, run
from ..layers import LayerData, Picture, is_on_grid, mask_reader
from ._runner import Runner, Task

_CONTEXT = 16  # pixels of known image around what is filled
_REFINE_DELAY = 0.15  # seconds without a stroke, before the slow fill takes the cores
_DEEP_HOLE_FRACTION = 0.7  # a change lies deep in a hole if this much of its surroundings is masked
_MAX_PIXELS_WITHOUT_THREAD = 2500  # masked pixels; that many take under 40 ms, and so need no thread
_KNOWN_PIXELS_PER_MASKED = 30  # known pixels that cost as much time as one masked pixel
_MAX_GROWTH = 256  # pixels by which a fill follows a hole beyond the change


class LiveFill:
    """Keeps one preview in step with a mask: of the whole picture, or of a `part` of it.

    A change cancels the slow fill and waits for a fast one, so an older result never overwrites a newer one.
    """

    def __init__(
        self,
        picture: Picture,
        mask: Any,
        part: Box | None,
        recipe: Recipe,
        runner: Runner,
        parent: QObject,
        show: Callable[[LayerData], Any],
        show_report: Callable[[str], None],
    ) -> None:
        self._whole = picture
        self._part = part
        if part is not None:
            picture = picture.on_screen().crop_to(part)
        self._picture = picture
        self._mask = mask
        self._runner = runner
        # A small region's maximum does not indicate saturation, and a preview needs no uncertainty map.
        self._recipe = replace(
            recipe,
            parameters=recipe.parameters | {"uncertainty": False},
            preparation=recipe.preparation | {"saturated": False},
        )
        self._last_mask: np.ndarray | None = None  # the mask as of the last update
        self._unrefined: list[Box] = []  # boxes that have had only the fast fill
        self._is_refining = False
        self._changed_at = 0.0
        self._preview: Any = None
        self._timer = QTimer(parent, singleShot=True, interval=10)
        self._timer.timeout.connect(lambda: runner.call_guarded(self._update))
        # Drags, finished strokes, and undo and redo each have an event of their own.
        self._events = [
            getattr(mask.events, name)
            for name in ("labels_update", "paint", "set_data", "data")
            if hasattr(mask.events, name)
        ]
        for event in self._events:
            event.connect(self._on_event)
        self._is_faded = isinstance(mask, Labels) and mask.opacity > 0.2
        if self._is_faded:  # so that the fill shows through
            self._opacity = mask.opacity
            mask.opacity = 0.2

        def prepare(_: Task) -> np.ndarray:
            sample = np.random.default_rng(0).random((24, 24))
            inpaint(sample, sample > 0.9)  # compiles the methods now, not under the first stroke
            inpaint(sample, np.eye(24), method=recipe.parameters.get("method", "auto"))
            return np.array(picture.load())

        def begin(copy: np.ndarray) -> None:
            self._preview = show(replace(picture, data=copy).as_layer())
            show_report("Live: paint, erase or undo. Press Run to keep the result as a new layer.")
            self._update()

        show_report("Preparing the live fill…")
        runner.start(prepare, begin)

    def stop(self) -> None:
        self._runner.cancel()
        self._timer.stop()
        self._timer.deleteLater()
        for event in self._events:
            event.disconnect(self._on_event)
        if self._is_faded:
            self._mask.opacity = self._opacity

    def _on_event(self, event: Any) -> None:
        """A stroke is filled at once, so that both show in one frame. The other events come before their change."""
        if event.type == "labels_update":
            self._runner.call_guarded(self._update)
        self._schedule_update()

    def _schedule_update(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _update(self) -> None:
        """Start the next fill: a fast one where the mask has changed, or after a pause a slow one to refine it."""
        # Cancelling a fast fill would starve the preview during a long drag.
        if self._preview is None or (self._runner.is_busy and not self._is_refining):
            return
        mask_data = self._read_mask()
        if (
            self._last_mask is None
            or self._last_mask.shape != mask_data.shape
            or self._last_mask.dtype != mask_data.dtype
        ):
            self._last_mask = np.zeros(mask_data.shape, mask_data.dtype)
        changed = _changed_box(mask_data, self._last_mask)
        if changed is not None:
            self._last_mask[changed] = mask_data[changed]
            self._changed_at = time.monotonic()
            reach = 4 + self._recipe.preparation.get("margin", 0)
            box = _grow_over_holes(self._last_mask, changed, reach)
            near = grow_box(changed, reach, mask_data.shape)
            self._unrefined = [other for other in self._unrefined if not _contains(box, other)]
            self._unrefined.append(box)
            # The rest of a long stroke waits for the slow fill, unless the change lies deep in a hole.
            around = self._last_mask[grow_box(near, _CONTEXT, mask_data.shape)]
            self._fill(
                near if np.count_nonzero(around) < _DEEP_HOLE_FRACTION * around.size else box, fast=True
            )
        elif self._unrefined and time.monotonic() - self._changed_at < _REFINE_DELAY:
            self._schedule_update()
        elif self._unrefined and not self._runner.is_busy:
            self._fill(self._unrefined[-1], fast=False)

    def _read_mask(self) -> np.ndarray:
        is_plain = (
            isinstance(self._mask, Labels)
            and not self._mask.multiscale
            and is_on_grid(self._mask, self._whole)
        )
        mask_data = self._mask.data if is_plain else mask_reader(self._mask, self._whole)()
        return np.asarray(mask_data if self._part is None else mask_data[self._part[-mask_data.ndim :]])

    def _fill(self, box: Box, fast: bool) -> None:
        """Inpaint `box` from its surroundings, and write the result into the preview."""
        assert self._last_mask is not None
        context = 0 if fast else METHODS[self._recipe.parameters.get("method", "auto")].context
        tile = Tile.around(box, _CONTEXT + context, self._last_mask.shape)
        leading = (slice(None),) * (len(self._picture.shape) - len(box))
        mask_data = self._last_mask[tile.outer].copy()
        source = self._picture.data
        recipe = OPERATIONS[self._recipe.operation].with_fast_options(self._recipe) if fast else self._recipe

        def work(task: Task | None) -> np.ndarray:
            crop = replace(self._picture.file, data=np.asarray(source[leading + tile.outer]))
            try:
                return run(image_job(crop, recipe, mask_data), task).result.image
            except InputError:  # the region has no known pixels, for now
                return crop.data

        def done(filled: np.ndarray) -> None:
            self._preview.data[leading + box] = filled[leading + tile.within]
            self._preview.refresh(thumbnail=False, extent=False)
            if not fast:
                self._unrefined.remove(box)
            self._schedule_update()

        self._is_refining = not fast
        copies = math.prod(source.shape) / self._last_mask.size  # of the mask, over slices and colours
        cost = copies * (np.count_nonzero(mask_data) + mask_data.size / _KNOWN_PIXELS_PER_MASKED)
        limit = 2 * _MAX_PIXELS_WITHOUT_THREAD if self._picture.rgb else _MAX_PIXELS_WITHOUT_THREAD
        if fast and isinstance(source, np.ndarray) and cost <= limit:
            self._runner.cancel()
            done(work(None))
        else:
            self._runner.start(work, done)


def _changed_box(now: np.ndarray, before: np.ndarray) -> Box | None:
    """Return the box around the differences. Rows are compared eight bytes at a time where they allow it."""
    is_packable = now.flags.c_contiguous and now.shape[-1] * now.itemsize % 8 == 0
    a, b = (array.view(np.uint64) if is_packable else array for array in (now, before))
    rows = np.nonzero((a != b).any(axis=-1))
    if rows[0].size == 0:
        return None
    box = tuple(slice(int(index.min()), int(index.max()) + 1) for index in rows)
    columns = np.flatnonzero((now[box] != before[box]).any(axis=tuple(range(len(box)))))
    return (*box, slice(int(columns[0]), int(columns[-1]) + 1))


def _grow_over_holes(mask_data: np.ndarray, box: Box, reach: int) -> Box:
    """Widen the box over the holes that it touches: their fills depend on each other."""
    box = grow_box(box, reach, mask_data.shape)
    for _ in range(_MAX_GROWTH // _CONTEXT):
        wider = grow_box(box, reach, mask_data.shape)
        if np.count_nonzero(mask_data[wider]) == np.count_nonzero(mask_data[box]):
            break
        box = grow_box(box, _CONTEXT, mask_data.shape)
    return box


def _contains(box: Box, other: Box) -> bool:
    return all(s.start <= o.start and o.stop <= s.stop for s, o in zip(box, other, strict=True))
