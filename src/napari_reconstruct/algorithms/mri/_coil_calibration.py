"""Which sensitivities a frame gets: the user's, its own, or those that all frames of its slice share."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import Index, Progress, subprogress
from ._constants import FULL_CENTER_RADIUS
from ._data import Frame, KSpaceData, pool_frames
from ._options import MriOptions
from .preparation._coils import Coils, calibrate_coils, calibrate_with_user_maps
from .preparation._sensitivity_maps import resize_user_maps

SELF_CALIBRATION_RADIUS = (
    6.0  # grid steps: the radius without gaps with which a frame does not need other frames
)
# Maps from other frames may leave this many times what a frame's own do; or, where it has none, this share.
_AS_WELL, _FITS = 1.3, 0.1
_FITS_WELL = 0.02  # the share under which no other source of maps is tried
_MOST_POOLED, _MOST_TESTED = 64, 8  # frames
_KEPT_BYTES = 2**29  # of maps. Slices take turns, so one set is kept for each, within reason.


def calibrate_frame(
    data: KSpaceData, index: Index, frame: Frame, options: MriOptions, progress: Progress
) -> Coils:
    """Share sensitivity maps across echoes and time points, but not across slices. The data tell which these are."""
    if data.sensitivities is not None:
        return _take_given(data, index, frame, options)
    own = functools.cache(
        lambda: calibrate_coils(frame.sampling, frame.samples, data.covariance, options, progress)
    )
    if (
        options.series == "apart"
        or data.coils == 1
        or math.prod(data.stack) == 1
        or not options.algorithm.uses_maps
    ):
        return own()
    if math.prod(n for n, axis in zip(data.stack, data.axes, strict=True) if axis != "slice") > 1:
        source_index, source = _find_source(data, index, options.overscan)
        key = (
            "coils",
            data.get_slice_index(index),
            options.algorithm.is_iterative,
            repr(options.overscan),
            options.calibration,
        )
        most = max(2, _KEPT_BYTES // (8 * data.coils * math.prod(frame.sampling.shape)))
        shared = data.cache.get(
            key, lambda: _calibrate_shared(data, source, options, subprogress(progress, 0, 0)), most
        )
        if not frame.samples.any() or source_index == index:
            return shared
        theirs = shared.misfit(frame.sampling, frame.samples)
        if frame.sampling.fully_sampled_radius >= SELF_CALIBRATION_RADIUS:
            ours = own().misfit(frame.sampling, frame.samples)
            if (
                theirs.residual * ours.signal
                < (_AS_WELL * ours.residual + 0.002 * ours.signal) * theirs.signal
            ):
                return shared
        elif theirs.unexplained_fraction < _FITS:
            return shared
    return replace(own(), reference=_find_reference(data))


def calibrate_series(
    data: KSpaceData, middle: Index, frames: list[Frame], options: MriOptions, progress: Progress
) -> tuple[Coils, Frame, bool]:
    """Return one set of coils for all, the samples that it came from, and whether it fits the frames.

    Pooled frames of a changing object have ghosts, which spoil the maps, and on a grid ask for a second set. A few
    frames that change little may do better.
    """
    source = _find_source(data, middle, options.overscan)[1]
    if data.sensitivities is not None:
        return _take_given(data, middle, data.frame(middle, options.overscan), options), source, True
    tested = [frames[i] for i in np.unique(np.linspace(0, len(frames) - 1, _MOST_TESTED).astype(int))]
    is_still = (
        frames[0].sampling.fully_sampled_radius >= SELF_CALIBRATION_RADIUS
    )  # then the centre is each frame's own

    def try_source(pool: Frame) -> tuple[float, Coils, Frame]:
        """The score is the most that its coils leave of any frame, as a share. Ghosts count as all of it."""
        is_full = options.calibration == "auto" and pool.sampling.fully_sampled_radius >= FULL_CENTER_RADIUS
        own = replace(options, calibration="espirit") if is_full else options
        coils = _calibrate_shared(data, pool, own, subprogress(progress, 0, 0))
        fits = [coils.misfit(frame.sampling, frame.samples) for frame in tested if data.coils > 1]
        signal = max((fit.signal for fit in fits), default=0)
        worst = max((fit._replace(signal=signal).unexplained_fraction for fit in fits), default=0)
        has_ghosts = not is_still and options.sets is None and coils.sets > 1
        return worst + has_ghosts, coils, pool

    best = try_source(source)
    if best[0] > _FITS_WELL:
        for window in _list_windows(frames, min(source.sampling.fully_sampled_radius, 9)):
            best = min(best, try_source(pool_frames(window, options.cartesian)), key=lambda trial: trial[0])
    misfit, coils, source = best
    return coils, source, misfit < _FITS


def _calibrate_shared(data: KSpaceData, source: Frame, options: MriOptions, progress: Progress) -> Coils:
    coils = calibrate_coils(source.sampling, source.samples, data.covariance, options, progress)
    return replace(coils, is_shared=True, reference=_find_reference(data))


def _take_given(data: KSpaceData, index: Index, frame: Frame, options: MriOptions) -> Coils:
    assert data.sensitivities is not None
    own = data.sensitivities[
        tuple(min(i, n - 1) for i, n in zip(index, data.sensitivities.shape, strict=False))
    ]
    maps = resize_user_maps(own, data.trajectory.shape, frame.sampling.shape)
    return calibrate_with_user_maps(maps, frame.sampling, frame.samples, data.covariance, options)


def _find_source(data: KSpaceData, index: Index, overscan: Any) -> tuple[Index | None, Frame]:
    """Return the strongest frame of the slice; or, with no index, several if they fill its centre better."""

    def find() -> tuple[Index | None, Frame]:
        strongest = max(
            data.list_same_slice(data.get_slice_index(index)), key=lambda other: data.peaks[other]
        )
        alone, others = data.frame(strongest, overscan), data.list_same_slice(strongest)
        if alone.sampling.is_undersampled and data.has_varying_sampling(others[:_MOST_TESTED]):
            enough = -(-4 * math.prod(alone.sampling.shape) // len(alone.sampling))
            pool = data.pool(others[: min(max(enough, 8), _MOST_POOLED)], overscan)
            if (
                alone.sampling.fully_sampled_radius < FULL_CENTER_RADIUS
                or pool.sampling.undersampled_fraction < alone.sampling.undersampled_fraction
            ):
                return None, pool
        return strongest, alone

    return data.cache.get(("source", data.get_slice_index(index), repr(overscan)), find, most=2)


def _find_reference(data: KSpaceData) -> int:
    """Return the coil whose phase all frames have."""
    strengths = (np.abs(data.read_samples(index)[0]).sum(axis=1) for index in np.ndindex(data.stack))
    return data.cache.get(("reference",), lambda: int(np.argmax(sum(strengths))))


def _list_windows(frames: list[Frame], radius: float) -> list[list[Frame]]:
    """Return some runs of frames, each as short as fills the centre of k-space within `radius`."""
    for length in (n for n in (1, 2, 3, 4, 6, 8, 12, 16, 24) if n < len(frames)):
        if pool_frames(frames[:length], True).sampling.fully_sampled_radius >= radius:
            starts = np.unique(np.linspace(0, len(frames) - length, 5).astype(int))
            return [frames[start : start + length] for start in starts]
    return []
