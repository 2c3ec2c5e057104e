"""Which sensitivity maps a frame gets: the user's, its own, or those shared by all frames of its slice.

The calibration itself (whitening, compression, smooth maps, ESPIRiT) starts in `preparation/_coils.py`.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import Index, Progress, subprogress
from ._constants import (
    FULL_CENTER_RADIUS,
    MAX_POOLED_FRAMES,
    MAX_TESTED_FRAMES,
    SELF_CALIBRATION_RADIUS,
    SHARED_MAPS_GOOD_UNEXPLAINED,
    SHARED_MAPS_MAX_RESIDUAL_RATIO,
    SHARED_MAPS_MAX_UNEXPLAINED,
)
from ._data import Frame, KSpaceData, pool_frames
from ._options import MriOptions
from .preparation._coils import Coils, calibrate_coils, calibrate_with_user_maps
from .preparation._sensitivity_maps import resize_user_maps

_MAP_CACHE_BYTES = 2**29  # slices alternate, so maps are cached for each, up to this size


def calibrate_frame(
    data: KSpaceData, index: Index, frame: Frame, options: MriOptions, progress: Progress
) -> Coils:
    """Share sensitivity maps across echoes and time points, but not across slices. The data tell which these are."""
    if data.sensitivities is not None:
        return _use_user_maps(data, index, frame, options)

    @functools.cache
    def calibrate_own() -> Coils:
        return calibrate_coils(frame.sampling, frame.samples, data.covariance, options, progress)

    if (
        options.series == "apart"
        or data.coils == 1
        or math.prod(data.stack) == 1
        or not options.algorithm.uses_maps
    ):
        return calibrate_own()
    frames_per_slice = math.prod(n for n, axis in zip(data.stack, data.axes, strict=True) if axis != "slice")
    if frames_per_slice > 1:
        source_index, source = _find_calibration_data(data, index, options.overscan)
        key = (
            "coils",
            data.get_slice_index(index),
            options.algorithm.is_iterative,
            repr(options.overscan),
            options.calibration,
        )
        capacity = max(2, _MAP_CACHE_BYTES // (8 * data.coils * math.prod(frame.sampling.shape)))
        shared = data.cache.get(
            key, lambda: _calibrate_shared(data, source, options, subprogress(progress, 0, 0)), capacity
        )
        if not frame.samples.any() or source_index == index or _can_share(shared, frame, calibrate_own):
            return shared
    return replace(calibrate_own(), reference=_find_reference_coil(data))


def calibrate_series(
    data: KSpaceData, middle: Index, frames: list[Frame], options: MriOptions, progress: Progress
) -> tuple[Coils, Frame, bool]:
    """Return one calibration for all frames, the samples that it came from, and whether it fits the frames.

    Pooled frames of a changing object have ghosts, which spoil the maps, and on a grid call for a second set. A short
    window of frames that change little may do better.
    """
    source = _find_calibration_data(data, middle, options.overscan)[1]
    if data.sensitivities is not None:
        return _use_user_maps(data, middle, data.frame(middle, options.overscan), options), source, True
    tested = [frames[i] for i in np.unique(np.linspace(0, len(frames) - 1, MAX_TESTED_FRAMES).astype(int))]
    has_own_center = frames[0].sampling.fully_sampled_radius >= SELF_CALIBRATION_RADIUS

    def try_source(pool: Frame) -> tuple[float, Coils, Frame]:
        """Score a calibration by its largest unexplained fraction in any tested frame, plus 1 for ghosts."""
        pool_options = options
        if options.calibration == "auto" and pool.sampling.fully_sampled_radius >= FULL_CENTER_RADIUS:
            pool_options = replace(options, calibration="espirit")
        coils = _calibrate_shared(data, pool, pool_options, subprogress(progress, 0, 0))
        fits = [coils.measure_residual(frame.sampling, frame.samples) for frame in tested if data.coils > 1]
        signal = max((fit.signal for fit in fits), default=0)
        score = max((fit._replace(signal=signal).unexplained_fraction for fit in fits), default=0)
        if not has_own_center and options.sets is None and coils.sets > 1:
            score += 1
        return score, coils, pool

    best = try_source(source)
    if best[0] > SHARED_MAPS_GOOD_UNEXPLAINED:
        for window in _list_windows(frames, min(source.sampling.fully_sampled_radius, 9)):
            best = min(best, try_source(pool_frames(window, options.cartesian)), key=lambda trial: trial[0])
    score, coils, source = best
    return coils, source, score < SHARED_MAPS_MAX_UNEXPLAINED


def _can_share(shared: Coils, frame: Frame, calibrate_own: Callable[[], Coils]) -> bool:
    """Tell whether shared maps fit a frame about as well as its own, or well enough if it cannot have any."""
    shared_fit = shared.measure_residual(frame.sampling, frame.samples)
    if frame.sampling.fully_sampled_radius < SELF_CALIBRATION_RADIUS:
        return shared_fit.unexplained_fraction < SHARED_MAPS_MAX_UNEXPLAINED
    own_fit = calibrate_own().measure_residual(frame.sampling, frame.samples)
    allowed = SHARED_MAPS_MAX_RESIDUAL_RATIO * own_fit.residual + 0.002 * own_fit.signal
    return shared_fit.residual * own_fit.signal < allowed * shared_fit.signal


def _calibrate_shared(data: KSpaceData, source: Frame, options: MriOptions, progress: Progress) -> Coils:
    coils = calibrate_coils(source.sampling, source.samples, data.covariance, options, progress)
    return replace(coils, is_shared=True, reference=_find_reference_coil(data))


def _use_user_maps(data: KSpaceData, index: Index, frame: Frame, options: MriOptions) -> Coils:
    assert data.sensitivities is not None
    broadcast_index = tuple(min(i, n - 1) for i, n in zip(index, data.sensitivities.shape, strict=False))
    maps = resize_user_maps(data.sensitivities[broadcast_index], data.trajectory.shape, frame.sampling.shape)
    return calibrate_with_user_maps(maps, frame.sampling, frame.samples, data.covariance, options)


def _find_calibration_data(data: KSpaceData, index: Index, overscan: Any) -> tuple[Index | None, Frame]:
    """Return the slice's strongest frame and its index; or None and pooled frames, if they fill k-space better."""

    def find() -> tuple[Index | None, Frame]:
        strongest = max(
            data.list_same_slice(data.get_slice_index(index)), key=lambda other: data.peaks[other]
        )
        single = data.frame(strongest, overscan)
        nearest = data.list_same_slice(strongest)
        if single.sampling.is_undersampled and data.has_varying_sampling(nearest[:MAX_TESTED_FRAMES]):
            count = -(-4 * math.prod(single.sampling.shape) // len(single.sampling))  # for 4 samples a pixel
            pool = data.pool(nearest[: min(max(count, 8), MAX_POOLED_FRAMES)], overscan)
            if (
                single.sampling.fully_sampled_radius < FULL_CENTER_RADIUS
                or pool.sampling.undersampled_fraction < single.sampling.undersampled_fraction
            ):
                return None, pool
        return strongest, single

    return data.cache.get(("source", data.get_slice_index(index), repr(overscan)), find, most=2)


def _find_reference_coil(data: KSpaceData) -> int:
    """Return the strongest coil over all frames, which is the phase reference of each."""
    strengths = (np.abs(data.read_samples(index)[0]).sum(axis=1) for index in np.ndindex(data.stack))
    return data.cache.get(("reference",), lambda: int(np.argmax(sum(strengths))))


def _list_windows(frames: list[Frame], radius: float) -> list[list[Frame]]:
    """Return some runs of consecutive frames, each just long enough to sample k-space fully within `radius`."""
    for length in (n for n in (1, 2, 3, 4, 6, 8, 12, 16, 24) if n < len(frames)):
        if pool_frames(frames[:length], True).sampling.fully_sampled_radius >= radius:
            starts = np.unique(np.linspace(0, len(frames) - length, 5).astype(int))
            return [frames[start : start + length] for start in starts]
    return []
