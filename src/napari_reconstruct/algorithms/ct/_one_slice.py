"""One slice: choosing the way, fitting, and saying how well it went."""

import math
from dataclasses import asdict, replace
from typing import NamedTuple

from ..core import Progress, Result, span
from ..inverse import PATIENCE, affordable, affords_patches, may_take_patches
from ._direct import by_fbp, has_only_specks, is_complete, true_noise_share
from ._fitting import by_fitting
from ._judging import judged
from ._options import Options
from ._slice import Slice, most_fitted
from ._survey import Rim
from ._uncertainty import slice_uncertainty
from .methods._registry import DIRECT

# For each ray and each pixel of the width, on two cores.
_SEARCH_SECONDS, _FIT_SECONDS = 4.5e-7, 2e-7
_CLEAN, _NOISY = 0.03, 0.1  # FBP's noise over the image's level; between the two a prior gains a few dB
_RAYS_FOR_PATCHES = 1000  # fewer show no texture to learn from


def reconstruct_slice(data: Slice, options: Options, progress: Progress) -> Result:
    """Reconstruct with `options`, choosing those that are left open."""
    notes = []
    offset, _, values = data.sample(20_000)
    rim = Rim.of(offset, values)
    if options.background is None:
        options = replace(options, background=rim.background)
        if rim.background:
            notes.append(
                f"Rays that miss the object read {rim.background:.3g}, which was subtracted as a constant "
                "offset; set background to 0 to keep it."
            )
    if rim.is_cut_off:
        notes.append("The object reaches beyond the outermost rays, so values near the rim are less certain.")
    if options.background:
        data = Slice(data.values - options.background, data.lines, data.layout, data.grid)

    work = span(progress, 0, 0.5 if options.uncertainty else 0.98)
    way = _way(data, options, rim.is_cut_off, notes)
    if way.method == DIRECT:
        solved = by_fbp(data, options, rim.is_cut_off, work)
    else:
        solved = by_fitting(
            data, replace(options, method=way.method), rim.is_cut_off, way.tries_patches, work
        )
    fit, warnings = judged(data, rim, solved)
    maps = (
        {"uncertainty": slice_uncertainty(data, solved, rim.is_cut_off, span(progress, 0.5, 1))}
        if options.uncertainty
        else {}
    )
    return Result(
        solved.image, asdict(solved.options), solved.scores, maps, (*notes, *solved.notes, *warnings), fit
    )


class _Way(NamedTuple):
    """A method, or "auto" where held-back rays should choose."""

    method: str
    tries_patches: bool = False


def _way(data: Slice, options: Options, is_cut_off: bool, notes: list[str]) -> _Way:
    """Return what the scan, its noise and the effort call for."""
    if options.method != "auto" or options.regularization is not None:
        return _Way(options.method)
    is_whole = is_complete(data)
    noise = true_noise_share(data) if is_whole and may_take_patches() else 0.0
    rays, widening = int(data.known.sum()), 2 if is_cut_off else 1
    width, pixels = widening * max(data.grid.shape), widening**2 * math.prod(data.grid.shape)
    search, fit = (
        _SEARCH_SECONDS * min(rays, most_fitted(data.grid.shape)) * width,
        _FIT_SECONDS * rays * width,
    )
    suits_fbp = is_whole and has_only_specks(data)
    # Where FBP does nearly as well as fitting, if need be with its holes filled, that is worth less of a wait.
    patience = PATIENCE / 9 if is_whole and noise <= _NOISY else PATIENCE
    if (noise > _CLEAN or not suits_fbp) and affordable(options.effort, search, fit, notes, patience):
        is_open = rays >= _RAYS_FOR_PATCHES and options.iterations is None  # which would be meant for tv
        return _Way("auto", is_open and affords_patches(options.effort, search, fit, pixels, notes, patience))
    if suits_fbp:
        notes.append("Chose filtered backprojection (fbp), because the scan is complete and well sampled.")
        notes += ["Its noise shows in the image; the methods patch and tv leave less."] * (noise > _CLEAN)
        return _Way(DIRECT)
    fast = "art" if data.layout is None else DIRECT
    notes.append(f"Chose {fast}, the fast method for these rays.")
    return _Way(fast)
