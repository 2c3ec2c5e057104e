"""A slice by filtered backprojection: whether the scan suits it, its filter, and how well it fits."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..core import Cache, InputError, Progress
from ..inverse import hold_back, relative_error
from ._options import Options
from ._slice import Slice, Solved
from ._survey import noise_level
from .geometry._angles import Turn
from .geometry._caches import cache_of
from .geometry._layout import Layout, rebin
from .geometry._projector import Projector
from .methods._fbp import filtered_backprojection


def suits_fbp(data: Slice) -> bool:
    """Tell whether the scan is regular, lacks no more than specks, and has the views that its width needs."""
    if data.layout is None:
        return False
    present = data.known.any(axis=1)
    layout, known = data.layout._replace(views=data.layout.views[present]), data.known[present]
    if not known.all() and (known.mean() < 0.95 or ndimage.distance_transform_cdt(~known).max() > 3):
        return False
    if not layout.is_parallel and rebin(layout, np.zeros(known.shape)).coverage < 0.995:
        return False
    turn, n = Turn.of(layout.views, np.pi), min(layout.offsets.size, max(data.grid.shape))
    needed = min(0.7 * n, max(150, n / 4))
    return (
        max(turn.angles.size, present.sum() / 2) >= needed
        and turn.gaps.max() <= 6 * np.pi / needed
        and not turn.is_wedge.any()
    )


def by_fbp(data: Slice, options: Options, progress: Progress) -> Solved:
    layout, grid = data.layout, data.grid
    if layout is None:
        raise InputError(
            "Filtered backprojection needs a parallel or fan-beam scan; "
            "for scattered lines use the method 'kernel', 'tv' or 'art'."
        )
    window = options.filter if options.filter != "auto" else _window_for(layout, data.values)
    image = filtered_backprojection(layout, data.values, grid, window, cache_of(data.lines))
    scores, notes = {"residual": _misfit(data, image)}, []
    progress(0.5)
    if options.method == "auto":
        held = hold_back(len(data.values))[:, np.newaxis]
        trial = filtered_backprojection(layout, np.where(held, np.nan, data.values), grid, window, Cache())
        scores["held_back_error"] = _misfit(
            Slice(np.where(held, data.values, np.nan), data.lines, layout, grid), trial
        )
        notes.append("Chose filtered backprojection (fbp), because the scan is complete and well sampled.")
    elif Turn.of(layout.views, np.pi).is_wedge.any():
        notes.append("The views leave a wedge of angles out, which streaks FBP; the method 'tv' does better.")
    return Solved(image, replace(options, method="fbp", filter=window), scores, notes)


def _window_for(layout: Layout, sinogram: np.ndarray) -> str:
    """Return the sharpest window that keeps the image's noise well below its level."""
    image_noise = noise_level(sinogram) * 0.6 / np.sqrt(len(sinogram))
    level = np.nanmax(np.abs(sinogram[:: max(1, len(sinogram) // 8)]), initial=0) / layout.offsets.size
    return "hann" if image_noise > 0.2 * level else "shepp-logan" if image_noise > 0.05 * level else "ramp"


def _misfit(data: Slice, image: np.ndarray) -> float:
    offset, angle, values = data.sample(2000)
    return relative_error(Projector(offset, angle, data.grid).forward(image), values)
