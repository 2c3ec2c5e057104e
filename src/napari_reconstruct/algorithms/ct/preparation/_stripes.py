"""Removing the stripes that uneven detector cells draw down a sinogram, but not layers concentric with the axis.

A layer shows on both sides of the axis, and in neighbouring rows. A stripe shows on one side, goes on through the air,
mostly keeps to one row, and often follows the flat field. A profile here is the mean over the views of what stripe
removal would take off.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core import Diagnostic, compiled, make_note, make_warning
from ...inverse import rms
from ..geometry._regular_scan import bridged

_LEVELS = 16
_PARTS = 12

LAYER_REACH = 2  # rows on either side that are compared
_OFF_AXIS = 3.5  # cells that layers may lie off the axis, and still be taken for stripes
_SYMMETRIC = (3, 0.9), (10, 0.6), (25, 0.3)  # over so many cells, a match that stripes seldom reach
_FAINT = 2e-3  # of the object's attenuation; edges and corners leave less on a perfect detector
_SURE_MATCH = 0.9  # from which layers need no air or other rows to bear them out


def stripes_in(sinogram: np.ndarray, is_careful: bool) -> np.ndarray:
    """Return what to subtract to match each cell's response to its neighbours', and NaN for broken cells.

    Sorting each column lines up like values across the detector (Vo, Atwood and Drakopoulos, 2018). A cell's
    error is its distance from the median of its neighbours there, smoothed along the ranks so that the
    correction takes no detail or noise from other cells.

    Where a sharp edge turns back, it lingers on one cell and so looks like a stripe. To be careful is to take off no
    more than most parts of the scan confirm.
    """
    views, cells = sinogram.shape
    unknown = np.isnan(sinogram)
    if views < _LEVELS or cells < 16 or unknown.all():
        return np.zeros_like(sinogram)
    filled = bridged(sinogram) if unknown.any() else sinogram
    broken = _erratic_cells(filled)
    if is_careful:
        parts = departure(np.stack([part.mean(axis=0) for part in np.array_split(filled, _PARTS)]))
        low, high = np.quantile(parts, [0.25, 0.75], axis=0)
        confirmed = np.maximum(np.maximum(low, -high), 0)
        broken = _truly_broken(filled, broken, np.ptp(np.sort(parts, axis=0)[1:-1], axis=0), confirmed)
    broken |= unknown.mean(axis=0) > 0.5
    columns = np.ascontiguousarray(
        (bridged(np.where(broken, np.nan, sinogram)) if broken.any() else filled).T
    )
    order = np.argsort(columns, axis=1)
    order += views * np.arange(cells)[:, np.newaxis]
    levels = np.stack([part.mean(axis=1) for part in np.array_split(columns.take(order), _LEVELS, axis=1)])
    error = ndimage.median_filter(departure(levels), (9, 1), mode="mirror")
    if is_careful:
        most = 2.5 * confirmed + 6 * np.median(np.abs(error))
        error = np.clip(error, -most, most)
    correction = np.empty(columns.shape, columns.dtype)
    correction.put(order, error.T.astype(columns.dtype) @ _between_levels(views))
    correction[broken] = np.nan
    return correction.T


@functools.lru_cache(4)
def _between_levels(views: int) -> np.ndarray:
    return ndimage.zoom(
        np.eye(_LEVELS, dtype=np.float32), (1, views / _LEVELS), order=1, mode="nearest", grid_mode=True
    )


def departure(rows: np.ndarray) -> np.ndarray:
    """Return each cell's distance from its neighbours' median, once their common slope is taken off.

    On a slope, a plain median would return the cell itself.
    """
    reach = max(2, min(rows.shape[1] // 50, 10))
    middle, spread = _medians(np.pad(rows.astype(float), ((0, 0), (reach, reach)), "reflect"), reach)
    # The rim of a centred cylinder is a kink in every view, not a stripe: it bends the whole window.
    usual = 4 * np.median(spread) + 1e-30
    return (rows - middle) / (1 + (spread / usual) ** 4)


def _erratic_cells(filled: np.ndarray) -> np.ndarray:
    """Return the cells whose distance from their neighbours changes with the view."""
    unrest = ndimage.convolve1d(filled, [-0.5, 1, -0.5], axis=1, mode="mirror").std(axis=0)
    usual = np.maximum(ndimage.median_filter(unrest, 15, mode="mirror"), np.median(unrest))
    # A broken cell unsettles each neighbour half as much as itself.
    return (unrest > 2.5 * usual + 1e-3 * np.ptp(filled)) & (unrest > 0.7 * ndimage.maximum_filter(unrest, 3))


def _truly_broken(
    filled: np.ndarray, erratic: np.ndarray, swing: np.ndarray, confirmed: np.ndarray
) -> np.ndarray:
    """Return the erratic cells that no passing edge explains, and the cells that are stuck."""
    views = np.arange(1, len(filled) - 1, max(1, len(filled) // 48))
    noise = np.median(np.abs(filled[views - 1] - 2 * filled[views] + filled[views + 1]), axis=0)
    usual = ndimage.median_filter(noise, 15, mode="mirror")
    beside = ndimage.maximum_filter(swing, footprint=[1, 1, 0, 1, 1], mode="mirror")
    broken = erratic & ((noise > 4 * usual) | (swing > 3 * beside) | (confirmed > swing))
    if np.mean(noise > 0) > 0.8:  # as in any scan that was measured
        for (run,) in ndimage.find_objects(ndimage.label(noise < 0.05 * np.median(noise))[0]):
            broken[run] |= run.stop - run.start <= max(4, len(noise) // 50)
    return broken


@compiled
def _medians(padded: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the median of each window without its slope, and the median distance from that."""
    cells = padded.shape[1] - 2 * reach
    middle, spread = np.empty((2, len(padded), cells))
    windows = np.empty((2 * reach + 1, cells))
    for i, row in enumerate(padded):
        for k in range(reach + 1):
            windows[k] = row[k + reach : k + reach + cells] - row[k : k + cells]
        slope = _median(windows[: reach + 1]) / reach
        for k in range(len(windows)):
            windows[k] = row[k : k + cells] - slope * (k - reach)
        middle[i] = _median(windows)
        for k in range(len(windows)):
            windows[k] = np.abs(windows[k] - middle[i])
        spread[i] = _median(windows)
    return middle, spread


@compiled
def _median(windows: np.ndarray) -> np.ndarray:
    """Return each column's median. Bubbling whole rows has no branch, and so runs on vectors."""
    count = len(windows)
    for end in range(count - 1, (count - 1) // 2 - 1, -1):
        for k in range(end):
            lower = windows[k]
            upper = windows[k + 1]
            for j in range(len(lower)):
                a = lower[j]
                b = upper[j]
                lower[j] = a if a < b else b
                upper[j] = b if a < b else a
    return (windows[(count - 1) // 2] + windows[count // 2]) / 2


class _Symmetry(NamedTuple):
    """The best mirror near the axis, its match, the best match far from it, and how many cells take part."""

    cell: float
    match: float
    elsewhere: float
    cells: float


def has_layers(profiles: np.ndarray, centers: np.ndarray, level: float, noise: float) -> bool:
    """Tell whether the profiles of some rows mirror themselves about the axis, more than by chance or anywhere else."""
    for profile, center in zip(profiles, centers, strict=True):
        if rms(profile) < max(_FAINT * level, 1.5 * noise) or (found := _symmetry(profile, center)) is None:
            continue
        # A pattern of the detector's own mirrors itself in many places, but does not stop short of its ends.
        rim = max(3, len(profile) // 25)
        root = found.cells**0.5
        stops_short = max(rms(profile[:rim]), rms(profile[-rim:])) < 0.15 * rms(profile)
        by_chance = 2 / root if stops_short else max(3.2 / root, 1.15 * found.elsewhere)
        if found.match > np.clip(by_chance, 0.25, 0.8):
            return True
    return False


def spared(correction: np.ndarray, center: float, means: np.ndarray, flat: np.ndarray | None) -> np.ndarray:
    """Return the correction of a row, with no more than what other rows and the flat field bear out in its layers.

    `means` are those over the views of the rows around it, the row's own first.
    """
    profile = np.nan_to_num(correction.mean(axis=0))
    if (found := _symmetry(profile, center)) is None:
        return correction
    cells = np.arange(len(profile))
    smooth = ndimage.gaussian_filter1d(profile, 0.7)
    is_layered = _lack_opposites(found.cell, len(cells))
    for shift, (width, least) in itertools.product((-1, 0, 1), _SYMMETRIC):
        mirrored = np.interp(2 * found.cell + shift - cells, cells, smooth, left=0, right=0)
        shared, power = (
            ndimage.gaussian_filter1d(p, width) for p in (2 * smooth * mirrored, smooth**2 + mirrored**2)
        )
        is_layered |= ndimage.maximum_filter1d(shared > least * power, 9)
    borne_out = np.zeros(len(profile))
    if len(means) > 2:
        borne_out = np.nan_to_num(means[0] - np.median(means, axis=0))
        borne_out -= ndimage.median_filter(borne_out, 15, mode="mirror")
    elif flat is not None:
        borne_out = _along_the_flat(profile, flat)
    # The edge of a layer that is a little off the axis is as restless as a broken cell, but stands out less.
    stands_out = np.abs(means[0] - ndimage.median_filter(means[0], 3, mode="mirror")) > np.abs(profile).max()
    is_broken = np.isnan(correction[0]) & stands_out
    return np.where(is_layered & ~is_broken, borne_out.astype(correction.dtype), correction)


def about_layers(
    profiles: np.ndarray, means: np.ndarray, centers: np.ndarray, are_kept: bool, noise: float
) -> list[Diagnostic]:
    """Say what was kept, and warn where the evidence fails."""
    level = float(np.ptp(means))
    in_air = means < np.minimum(means.min(axis=1, keepdims=True), 0.2 * level) + 0.05 * level
    in_air = ndimage.binary_erosion(in_air, np.ones((1, 9), bool), border_value=1)
    of_detector = rms(profiles[in_air]) if in_air.sum() >= 8 else np.nan
    if are_kept:
        return [_about_kept(profiles, centers[0], of_detector, noise)]
    is_alone = _lack_opposites(centers.mean(), profiles.shape[1]) & ~in_air.any(axis=0)
    alone = profiles[:, is_alone]
    is_shared = rms(alone.mean(axis=0)) > max(0.8 * rms(alone), 0.005 * level, 3 * noise)
    if is_alone.mean() > 0.2 and is_shared and rms(alone) > 4 * of_detector:
        return [
            make_warning(
                "stripes-or-layers",
                "Stripes were removed that end with the object, and that no opposite ray can check. They may have been "
                "layers that are concentric with the axis; turn `stripes` off to keep both.",
            )
        ]
    return []


def _about_kept(profiles: np.ndarray, center: float, of_detector: float, noise: float) -> Diagnostic:
    """Other rows, air without stripes, or failing any air a near-perfect mirror bear the layers out."""
    is_sure = len(profiles) > 2 or of_detector < max(2 * noise, 0.03 * rms(profiles))
    if not is_sure and np.isnan(of_detector) and (found := _symmetry(profiles[0], center)):
        is_sure = found.match > _SURE_MATCH
    if is_sure:
        return make_note(
            "layers-kept",
            "Layers that are concentric with the axis were kept; turn `layers` off if they are the detector's rings.",
        )
    return make_warning(
        "layers-or-stripes",
        "The object has layers that are concentric with the axis, and the detector may have stripes. One "
        "row cannot tell them apart, so rings among the layers were kept; give more rows, or turn `layers` "
        "off to remove both.",
    )


def _lack_opposites(center: float, count: int) -> np.ndarray:
    """Mark the cells whose mirror image about `center` lies off the detector."""
    cells = np.arange(count)
    return np.abs(2 * center - cells - cells.mean()) > cells.mean()


def _symmetry(profile: np.ndarray, center: float) -> _Symmetry | None:
    cells = np.arange(len(profile))
    profile = np.where(np.abs(cells - center) > _OFF_AXIS + 1, ndimage.gaussian_filter1d(profile, 0.7), 0)
    shared = np.convolve(profile, profile)
    power = np.convolve(profile**2, np.ones(len(profile)))
    apart = np.abs(np.arange(len(shared)) / 2 - center)
    if not (near := np.flatnonzero(apart <= _OFF_AXIS)).size or power[near].min() <= 0:
        return None
    match = shared / np.maximum(power, power[near].min())
    best = near[np.argmax(match[near])]
    elsewhere = match[apart > max(3 * _OFF_AXIS, len(cells) / 12)].max(initial=0)
    taking_part = profile[~_lack_opposites(best / 2, len(cells))]
    squares = taking_part.astype(float) ** 2
    if not squares.any():
        return None
    squares /= squares.max()  # the fourth powers of a dead row's profile would underflow
    return _Symmetry(best / 2, match[best], elsewhere, squares.sum() ** 2 / (squares @ squares))


def _along_the_flat(profile: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Return the part of a profile that follows the flat field's own pattern, if more does than by chance."""
    pattern = departure(np.log(np.maximum(flat, 1e-3 * np.max(flat)))[np.newaxis].astype(float))[0]
    share = pattern @ profile / (pattern @ pattern or np.inf)
    return share * pattern * (abs(share) * rms(pattern) > 4 * rms(profile) / len(profile) ** 0.5)
