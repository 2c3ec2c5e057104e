"""Denoising as much of an image as fits in memory, with its noise known, by Herbreteau and Kervrann's LIChI.

Each round filters a partly cleaned image with the last estimate as its pilot, and mixes some of it back in.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import Progress, subprogress
from ..patches import PatchGroups, PatchSearch
from ..splines import fill_from_pyramid
from ._noise_model import Noise
from ._noise_spectrum import FAR, filler, white_deviation
from ._options import Axes

_PRECISION = 1e-7  # of the values' range; weaker noise is lost in single precision, and is left in
_ALIKE = 0.8  # correlation of the channels' detail, from which they are taken together, as colours are
_UNEQUAL = 1.25  # the ratio of the principal axes' noise, from which each is scaled by its own
_SPOT_WIDTHS, _UNLIKELY = (1.5, 3.0), 3.7  # pixels; standard deviations
_MEAN_WIDTH = 8.0  # pixels

_ROUNDS, _SIMILAR, _SIMILAR_AT_FIRST = 6, 48, 16
_LEFT_AT_FIRST = 0.75  # the share of the noise that the rounds start from leaving in
_OWN_PILOT = 1.25, 0.2  # the variance and the ridge with which a noisy image can be its own pilot
_MARGIN = 1.15  # on the variance, since a pilot has some of the noise in it
_NOISE_IN_GUIDE = 0.8  # of what a round leaves; groups chosen on the estimate alone repeat its errors
_RELATED = 0.35  # correlation of the detail in neighbouring planes, from which patches span them
_NEAR = 31  # pixels, over which the noise that is left is measured


def denoised(
    channels: np.ndarray,
    unknown: np.ndarray,
    noises: list[Noise],
    strength: float,
    axes: Axes,
    progress: Progress,
) -> np.ndarray:
    """All arrays are in the order of `axes`, after their channels."""
    given = channels.astype(float)
    is_kept = np.stack([filler(channel) for channel in np.where(unknown, np.nan, given)])
    is_far = (
        np.stack([_is_far(*each) for each in zip(given, unknown | is_kept, noises, strict=True)]) & ~unknown
    )
    holes = unknown | is_far
    values = [
        fill_from_pyramid(channel, ~own, range(own.ndim)) for channel, own in zip(given, holes, strict=True)
    ]
    if noisy := [
        c for c, noise in enumerate(noises) if strength * noise.unit > _PRECISION * np.ptp(values[c]) > 0
    ]:
        white = np.stack([_whitened(values[c], noises[c]) / np.float32(strength) for c in noisy])
        found = white - _cleaned_channels(white, holes[noisy], strength, axes, progress)
        for c, noise_found in zip(noisy, found, strict=True):
            noise, noise_found = noises[c], noise_found - _spots(noise_found * ~holes[c])
            estimate = noise.restored(noise.stabilised(values[c]) - strength * noise.coloured(noise_found))
            values[c] = estimate + _mean_nearby(values[c] - estimate, ~(holes[c] | is_kept[c]))
    return np.where(is_kept | is_far, given, values)


def _is_far(values: np.ndarray, unusual: np.ndarray, noise: Noise) -> np.ndarray:
    """Mark values such as a code for no data, which stay as they are and play no part."""
    if unusual.all() or noise.unit == 0:
        return np.zeros_like(unusual)
    usual = np.median(values[~unusual][:: 1 + values.size // 100_000])
    return np.abs(values - usual) > FAR * math.hypot(noise.unit, noise.variance(usual) ** 0.5)


def _whitened(values: np.ndarray, noise: Noise) -> np.ndarray:
    stable = noise.stabilised(values)
    return noise.whitened((stable - stable.mean()).astype(np.float32))


def _cleaned_channels(
    white: np.ndarray, unknown: np.ndarray, strength: float, axes: Axes, progress: Progress
) -> np.ndarray:
    """Channels that show the same detail are turned to their principal axes. Others never see each other."""
    if (turn := _principal_axes(white, strength**-2)) is None:
        count = len(white)
        return np.concatenate(
            [
                cleaned(
                    white[[c]],
                    unknown[[c]] if unknown[c].any() else None,
                    axes,
                    subprogress(progress, c / count, (c + 1) / count),
                )
                for c in range(count)
            ]
        )
    turned = np.einsum("ck,c...->k...", turn, white)
    # The channels may share their noise too, as in a grey image that was stored in colour.
    shares = np.array([white_deviation(component) for component in turned], np.float32)
    shares = (
        shares / np.sqrt(np.mean(shares**2))
        if shares.max() > _UNEQUAL * shares.min()
        else np.ones_like(shares)
    )
    shares = np.maximum(shares, 1e-3).reshape(-1, *[1] * (white.ndim - 1))
    holes = np.broadcast_to(unknown.all(axis=0), white.shape)
    result = shares * cleaned(turned / shares, holes if holes.any() else None, axes, progress)
    return np.einsum("ck,k...->c...", turn, result)


def _principal_axes(white: np.ndarray, variance: float) -> np.ndarray | None:
    if len(white) == 1:
        return None
    detail, share = detail_of(white)
    detail = detail.reshape(len(white), -1)[:, :: 1 + white[0].size // 200_000].astype(float)
    noise = variance * share
    covariance = np.einsum("an,bn->ab", detail, detail) / detail.shape[1]
    sizes = np.sqrt(np.maximum(np.diag(covariance) - noise, 0.3 * noise))
    if np.mean((covariance / np.outer(sizes, sizes))[np.triu_indices(len(white), 1)]) < _ALIKE:
        return None
    return np.linalg.eigh(covariance)[1][:, ::-1].astype(np.float32)


def _spots(found: np.ndarray) -> np.ndarray:
    """Return the blobs in what was taken for noise that chance cannot explain. A lone spot has no similar patches."""
    spots = np.zeros_like(found)
    for width in _SPOT_WIDTHS:
        rest = found - spots
        deviations = np.abs(ndimage.gaussian_filter(rest, width, mode="constant", axes=(-2, -1))) * (
            2 * width * np.pi**0.5
        )
        belief = np.clip(deviations - _UNLIKELY, 0, 1)
        if belief.any():
            belief = ndimage.maximum_filter(belief, int(3 * width) | 1, axes=(-2, -1))
            spots += ndimage.gaussian_filter(belief * rest, 0.6 * width, axes=(-2, -1))
    return spots


def _mean_nearby(removed: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the local mean of what was removed. Giving it back keeps each region's brightness, in each frame."""

    def blurred(array: np.ndarray) -> np.ndarray:
        for _ in range(2):
            array = ndimage.uniform_filter(array, int(2.4 * _MEAN_WIDTH), axes=(-2, -1))
        return array

    if known.all():
        return blurred(removed)
    return blurred(removed * known) / np.maximum(blurred(known.astype(float)), 0.05)


class Sizes(NamedTuple):
    """The patches of the pilot and then of each round, None to keep the groups; their lattice; the window."""

    patches: Sequence[tuple[int, ...] | None]
    steps: tuple[int, ...]
    window: tuple[int, ...]


def cleaned(noisy: np.ndarray, holes: np.ndarray | None, axes: Axes, progress: Progress) -> np.ndarray:
    """`noisy` has its channels first. They share the groups of the first.

    Holes hold a smooth guess. They get noise of their own, so that they are like the other pixels.
    """
    sizes, shape = _sizes(noisy[0], axes), noisy.shape[1:]
    if holes is not None:
        made_up = np.random.default_rng(0).standard_normal(int(holes.sum()), np.float32)
        noisy = noisy.copy()
        noisy[holes] += made_up

    def grouped(
        guide: np.ndarray, patch: tuple[int, ...], turn: int, count: int, report: Progress
    ) -> PatchGroups:
        search, shifts = (
            PatchSearch.within(shape, patch, sizes.window),
            [turn * (1 + axis % 2) for axis in range(len(shape))],
        )
        if len(shape) == 2:
            shifts = [2 * turn + turn // 2] * 2
        return PatchGroups.of(guide[:1], search, count, sizes.steps, shifts, report)

    estimate, partly, turn = noisy, noisy, 0
    left: np.ndarray | float = 1.0
    for done, patch in enumerate(sizes.patches):
        report = subprogress(progress, done / len(sizes.patches), (done + 1) / len(sizes.patches))
        if patch is not None:
            guide = estimate[:1] + np.float32(_NOISE_IN_GUIDE) * (partly[:1] - estimate[:1])
            groups = grouped(
                guide, patch, turn, _SIMILAR if done else _SIMILAR_AT_FIRST, subprogress(report, 0, 0.2)
            )
            turn += 1
        if done == 0:
            estimate = groups.filtered(noisy, None, *_OWN_PILOT, subprogress(report, 0.2, 1))
            continue
        estimate = groups.filtered(partly, estimate, _MARGIN * left**2, progress=subprogress(report, 0.2, 1))
        if wanted := _LEFT_AT_FIRST * (1 - done / _ROUNDS):
            partly = estimate + wanted / left * (partly - estimate)
            if holes is not None:
                noisy[holes], partly[holes] = estimate[holes] + made_up, estimate[holes] + wanted * made_up
            taken = ndimage.uniform_filter(np.square(noisy - partly), _NEAR, axes=(-2, -1))
            left = np.maximum(1 - np.sqrt(np.maximum(taken, 0)), np.float32(wanted))
    return estimate


def _sizes(image: np.ndarray, axes: Axes) -> Sizes:
    if image.ndim == 2:
        return Sizes([(8, 8), (6, 6), None, (8, 8), None, (8, 8), None], (4, 4), (31, 32))
    related = [_likeness(image, axis) > _RELATED for axis in range(image.ndim - 2)]
    if not any(related):  # flat patches, which are still sought in the neighbouring planes
        flat, ones = _sizes(image[(0,) * len(related)], axes), (1,) * len(related)
        return Sizes(
            [patch and ones + patch for patch in flat.patches], ones + flat.steps, (*ones[1:], 3, 25, 32)
        )
    if all(related) and image.ndim == 4:
        return Sizes(
            [(2, 2, 4, 4), (2, 2, 4, 4), None] + [(2, 2, 4, 4), None] * 2, (2, 2, 3, 3), (5, 3, 7, 16)
        )
    depth, rows = (9, 9) if axes.has_time and related[0] else (5, 15) if axes.is_thick else (7, 11)

    def deep(first: int, *plane: int) -> tuple[int, ...]:
        return (*(first if is_related else 1 for is_related in related), *plane)

    shapes = [deep(3, 5, 5), *[deep(3, 4, 4), deep(2, 5, 5), deep(4, 4, 4)] * 2]
    return Sizes(shapes, deep(2, 3, 3), deep(depth, rows, 16))


def detail_of(image: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each plane's features of 3 to 9 pixels, and the share of white noise's variance that is in them."""
    fine, coarse = (ndimage.uniform_filter(image, width, axes=(-2, -1)) for width in (3, 9))
    return fine - coarse, 1 / 3**2 - 1 / 9**2


def _likeness(image: np.ndarray, axis: int) -> float:
    """Return the correlation of neighbouring planes' detail, apart from their noise. Mere noise counts as alike."""
    detail, noise = detail_of(np.moveaxis(image, axis, 0))
    # Medians, since a flash in one frame does not make the others unlike.
    unshared, whole = (
        float(np.median(np.square(each).reshape(len(each), -1).mean(axis=1, dtype=float))) - noise
        for each in (np.diff(detail, axis=0) * 0.5**0.5, detail)
    )
    return 1 - unshared / max(whole, 0.5 * noise)
