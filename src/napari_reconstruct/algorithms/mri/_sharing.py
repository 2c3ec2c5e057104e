"""Which coils a frame is reconstructed with: the user's, its own, or those that all frames of its slice share."""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core import Progress, span
from ._frames import Index
from ._options import Options
from ._placed import Frame, Placed, joined
from .encoding._sampling import WHOLE_CENTRE
from .preparation._coils import Coils, as_given, calibrated
from .preparation._maps import on_matrix
from .preparation._mixing import noise_covariance

CALIBRATES = 6.0  # grid steps: the radius without gaps with which a frame does not need other frames
# Maps from other frames may leave this many times what a frame's own do; or, where it has none, this share.
_AS_WELL, _FITS = 1.3, 0.1
_FITS_WELL = 0.02  # the share under which no other source of maps is tried
_MOST_POOLED, _MOST_TESTED = 64, 8  # frames


class _Trial(NamedTuple):
    """The most that coils from a `source` leave of any frame, as a share. Ghosts count as all of it."""

    share: float
    coils: Coils
    source: Frame


class Sharing:
    def __init__(self, placed: Placed, maps: np.ndarray | None, noise: Any) -> None:
        self._placed, self._maps = placed, maps
        self._covariance = None if noise is None else noise_covariance(noise, placed.frames.coils)
        self._sources = functools.lru_cache(2)(self._source)
        self._shared: dict[Any, Coils] = {}

    @property
    def has_maps(self) -> bool:
        return self._maps is not None

    def of_frame(self, index: Index, frame: Frame, options: Options, progress: Progress) -> Coils:
        """Echoes and moments have the coils of the other frames, and slices have not. The data tell which these are."""
        if self._maps is not None:
            return self._given(index, frame, options)
        own = functools.cache(
            lambda: calibrated(frame.sampling, frame.samples, self._covariance, options, progress)
        )
        frames, has_phase = self._placed.frames, options.algorithm.uses_maps
        if options.series == "apart" or frames.coils == 1 or math.prod(frames.stack) == 1 or not has_phase:
            return own()
        if math.prod(n for axis, n in enumerate(frames.stack) if axis not in self._placed.apart) > 1:
            shared = self._of_slice(index, options, span(progress, 0, 0))
            if not frame.samples.any() or self.source(index, options.overscan)[0] == index:
                return shared
            theirs = shared.misfit(frame.sampling, frame.samples)
            if frame.sampling.full_radius >= CALIBRATES:
                ours = own().misfit(frame.sampling, frame.samples)
                if (
                    theirs.misfit * ours.signal
                    < (_AS_WELL * ours.misfit + 0.002 * ours.signal) * theirs.signal
                ):
                    return shared
            elif theirs.share < _FITS:
                return shared
        return replace(own(), reference=self._reference)

    def of_series(
        self, middle: Index, frames: list[Frame], options: Options, progress: Progress
    ) -> tuple[Coils, Frame, bool]:
        """Return one set of coils for all, the samples that it came from, and whether it fits the frames.

        Pooled frames of a changing object have ghosts, which spoil the maps, and on a grid ask for a second set. A few
        frames that change little may do better.
        """
        source = self.source(middle, options.overscan)[1]
        if self._maps is not None:
            return self._given(middle, self._placed.frame(middle, options.overscan), options), source, True
        tested = [frames[i] for i in np.unique(np.linspace(0, len(frames) - 1, _MOST_TESTED).astype(int))]
        is_still = frames[0].sampling.full_radius >= CALIBRATES  # then the centre is each frame's own

        def tried(pool: Frame) -> _Trial:
            is_full = options.calibration == "auto" and pool.sampling.full_radius >= WHOLE_CENTRE
            own = replace(options, calibration="espirit" if is_full else options.calibration)
            coils = calibrated(pool.sampling, pool.samples, self._covariance, own, span(progress, 0, 0))
            fits = [coils.misfit(frame.sampling, frame.samples) for frame in tested if len(frame.samples) > 1]
            signal = max((fit.signal for fit in fits), default=0)
            worst = max((fit._replace(signal=signal).share for fit in fits), default=0)
            has_ghosts = (
                not is_still
                and options.sets is None
                and coils.maps is not None
                and coils.maps.shape[1:] != coils.shape
            )
            return _Trial(worst + has_ghosts, replace(coils, is_shared=True, reference=self._reference), pool)

        best = tried(source)
        if best.share > _FITS_WELL:
            for window in _windows(frames, min(source.sampling.full_radius, 9)):
                best = min(best, tried(joined(window, options.cartesian)), key=lambda trial: trial.share)
        return best.coils, best.source, best.share < _FITS

    def source(self, index: Index, overscan: Any) -> tuple[Index | None, Frame]:
        """Return the strongest frame of the slice; or, with no index, several if they fill its centre better."""
        first = tuple(i if axis in self._placed.apart else 0 for axis, i in enumerate(index))
        return self._sources(first, tuple(np.ravel(overscan or 1.0).tolist()))

    def _source(self, first: Index, factors: tuple[float, ...]) -> tuple[Index | None, Frame]:
        placed, overscan = self._placed, factors if len(factors) > 1 else factors[0]
        strongest = max(placed.relatives(first), key=lambda index: placed.frames.peaks[index])
        alone = placed.frame(strongest, overscan)
        if alone.sampling.is_undersampled and placed.differ(placed.relatives(strongest)[:_MOST_TESTED]):
            enough = -(-4 * math.prod(alone.sampling.shape) // len(alone.sampling))
            pool = placed.pooled(placed.relatives(strongest)[: min(max(enough, 8), _MOST_POOLED)], overscan)
            if (
                alone.sampling.full_radius < WHOLE_CENTRE
                or pool.sampling.gap_share < alone.sampling.gap_share
            ):
                return None, pool
        return strongest, alone

    def _of_slice(self, index: Index, options: Options, progress: Progress) -> Coils:
        is_fft = not options.algorithm.is_iterative
        key = repr(
            ([index[axis] for axis in self._placed.apart], is_fft, options.overscan, options.calibration)
        )
        if (coils := self._shared.get(key)) is None:
            source = self.source(index, options.overscan)[1]
            coils = calibrated(source.sampling, source.samples, self._covariance, options, progress)
            coils = replace(coils, is_shared=True, reference=self._reference)
            # Slices take turns, so one set is kept for each, within reason.
            self._shared = dict(
                [*self._shared.items(), (key, coils)][-max(2, 2**29 // coils.first_set.nbytes) :]
            )
        return coils

    def _given(self, index: Index, frame: Frame, options: Options) -> Coils:
        assert self._maps is not None
        own = self._maps[tuple(min(i, n - 1) for i, n in zip(index, self._maps.shape, strict=False))]
        maps = on_matrix(own, self._placed.planner.geometry.shape, frame.sampling.shape)
        return as_given(maps, frame.sampling, frame.samples, self._covariance, options)

    @functools.cached_property
    def _reference(self) -> int:
        """The coil whose phase all frames have."""
        frames = self._placed.frames
        return int(
            np.argmax(sum(np.abs(frames.values(index)[0]).sum(axis=1) for index in np.ndindex(frames.stack)))
        )


def _windows(frames: list[Frame], radius: float) -> list[list[Frame]]:
    """Return some runs of frames, each as short as fills the centre of k-space within `radius`."""
    for length in (n for n in (1, 2, 3, 4, 6, 8, 12, 16, 24) if n < len(frames)):
        if joined(frames[:length], True).sampling.full_radius >= radius:
            starts = np.unique(np.linspace(0, len(frames) - length, 5).astype(int))
            return [frames[start : start + length] for start in starts]
    return []
