"""The readouts that a list of positions is made of, and the gradient delays of those that are spokes.

Spokes overlap near the centre of k-space, and agree there only at their true positions. Gauss and Newton's method
finds the matrix with which least squares leaves least of those samples.
"""

import itertools
from dataclasses import replace

import numpy as np

from ...core import InputError, single_threaded
from ...inverse import Problem, rms
from ..encoding._encoding import encode, solve_least_squares
from ..encoding._sampling import Sampling
from ._kspace_center import KSpaceCenterFit

_SHORTEST = 8  # samples
_PARALLEL = 0.99  # the cosine from which readouts are lines of one direction, and no spokes
# Of the trajectory's reach: how long a spoke is at least, how far it may bend, and how far it may miss the centre.
_LEAST_LENGTH, _STRAIGHT, _CENTRED = 0.2, 1e-3, 0.03

_ROUNDS, _STEPS = 8, 10
_WORTH_A_LOOK = 0.01  # the misfit's share of the signal
_LOST = 0.2  # likewise
_CONVINCING = 0.9  # of the misfit, that a delay may leave
_LEAST, _MOST = 0.03, 4.0  # grid steps
_SETTLED = 0.005  # grid steps, that the last round moves any sample by
_FUTILE = 0.99  # of the misfit: if the first round expects to leave more, there is no second
_EXPLAINED = 0.25  # of the signal: a delay that leaves more is not the cause of the misfit


def find_readout_length(steps: np.ndarray) -> int | None:
    """Return the number of samples after which the trajectory jumps, if it does so regularly."""
    pace = np.linalg.norm(np.diff(steps, axis=0), axis=1)
    jumps = np.flatnonzero(pace > max(5 * np.quantile(pace, 0.8), 0.5 * pace.max())) + 1
    length = int(np.gcd.reduce([*jumps, len(steps)]))
    return length if _SHORTEST <= length < len(steps) else None


def find_spokes(k: np.ndarray) -> np.ndarray | None:
    """Return the samples' indices as (spokes, length), if all readouts are straight and head through the centre.

    In a stack of stars they head through its axis. The spokes may follow each other, or be interleaved.
    """
    count, size = len(k), float(np.abs(k).max())
    for length in sorted({n for n in list_divisors(count) if n >= _SHORTEST}, reverse=True):
        indices = np.arange(count)
        for order in (indices.reshape(-1, length), indices.reshape(length, -1).T):
            if _are_spokes(k[order[:2]], size) and _are_spokes(k[order], size):
                directions = compute_directions(k[order])
                return order if np.abs(directions @ directions[0]).min() < _PARALLEL else None
    return None


def list_divisors(count: int) -> list[int]:
    """Return the sides of every table of so many samples that is more than one row or column."""
    return [n for low in range(2, int(count**0.5) + 1) if count % low == 0 for n in (low, count // low)]


def compute_directions(spokes: np.ndarray) -> np.ndarray:
    """Return the unit vector along each of (spokes, length, ndim)."""
    ends = spokes[:, -1] - spokes[:, 0]
    return ends / np.maximum(np.linalg.norm(ends, axis=1, keepdims=True), 1e-300)


def _are_spokes(spokes: np.ndarray, size: float) -> bool:
    directions = compute_directions(spokes)
    along = np.einsum("snd,sd->sn", spokes, directions)
    aside = spokes - along[..., np.newaxis] * directions[:, np.newaxis]
    in_plane = np.abs(directions).max(axis=0) > 1e-6
    return bool(
        np.all(np.diff(along, axis=1) >= 0)
        and np.ptp(along, axis=1).min() > _LEAST_LENGTH * size
        and np.ptp(aside, axis=1).max() < _STRAIGHT * size
        and np.abs(aside[..., in_plane]).max() < _CENTRED * size
    )


def compute_unit_delay_shifts(k: np.ndarray, spokes: np.ndarray) -> np.ndarray:
    """Return (entries, n, ndim): how far a delay of one sample in each entry of the matrix moves each position.

    The entries are the diagonal's, and then those above it.
    """
    ndim, pace = k.shape[1], np.empty_like(k)
    step = np.median(np.linalg.norm(np.diff(k[spokes], axis=1), axis=2))
    pace[spokes] = step * compute_directions(k[spokes])[:, np.newaxis]
    entries = [*((i, i) for i in range(ndim)), *itertools.combinations(range(ndim), 2)]
    shifts = np.zeros((len(entries), *k.shape))
    for shift, (i, j) in zip(shifts, entries, strict=True):
        shift[:, i], shift[:, j] = pace[:, j], pace[:, i]
    return shifts


def apply_gradient_delay(
    k: np.ndarray, spokes: np.ndarray | None, delay: float | tuple[float, ...]
) -> np.ndarray:
    """Return the positions at which the samples were really taken."""
    if spokes is None:
        raise InputError("A delay is for straight spokes, which this trajectory has not; leave delay out.")
    shifts, ndim = compute_unit_delay_shifts(k, spokes), k.shape[1]
    entries = delay if isinstance(delay, tuple | list) else (delay,) * ndim
    if len(entries) not in (ndim, len(shifts)):
        raise InputError(f"delay has {len(entries)} entries; give 1, {ndim} or {len(shifts)}.")
    return k + _moves(np.asarray(entries), shifts[: len(entries)])


def estimate_gradient_delay(test: KSpaceCenterFit, shifts: np.ndarray) -> tuple[float, ...] | None:
    """Return the matrix's entries, or None if the samples show no delay. `shifts` are in grid steps."""
    if not test.fit.residual > _WORTH_A_LOOK * test.fit.signal:
        return None
    start, shifts = test.coarse, shifts[:, test.chosen]
    data = (test.samples[:, test.chosen] / test.fit.signal).astype(np.complex64)
    if test.needs_wider_field() and (wider := test.wider()) is not None:
        start, shifts = wider, 2 * shifts
    delay, misfits, before = np.zeros(len(shifts)), list[float](), 1.0
    with single_threaded():
        if test.fit.unexplained_fraction > _LOST:  # so far off that the slopes would lead nowhere
            delay, before = _common_delay(test, start, shifts)
        for _ in range(_ROUNDS):
            moved = replace(start, coords=start.coords + _moves(delay, shifts))
            left, slopes = _linearised(moved, data, test.density, shifts)
            step = np.linalg.lstsq(slopes.T, left, rcond=1e-3)[0]
            is_futile = not misfits and rms(left - step @ slopes) > _FUTILE * rms(left)
            misfits.append(rms(left))
            delay += step
            if is_futile or np.abs(_moves(step, shifts)).max() < _SETTLED:
                break
    remaining = misfits[-1] / (before * misfits[0])
    is_real = _LEAST < np.abs(_moves(delay, shifts)).max() < _MOST and remaining < _CONVINCING
    is_cause = test.fit._replace(residual=test.fit.residual * remaining).unexplained_fraction < _EXPLAINED
    return tuple(round(float(entry), 3) + 0.0 for entry in delay) if is_real and is_cause else None


def _moves(entries: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return np.einsum("e,end->nd", entries, shifts)


def _common_delay(test: KSpaceCenterFit, start: Sampling, shifts: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the best of some delays that are alike on all axes, and the factor by which it lowers the misfit."""
    alike = np.arange(len(shifts)) < len(start.shape)
    moved = _moves(alike, shifts)
    tried = np.arange(-3, 3.1, 0.5) / np.abs(moved).max()
    left = np.array(
        [test.misfit(coarse=replace(start, coords=start.coords + size * moved)) for size in tried]
    )
    return alike * tried[left.argmin()], left[len(left) // 2] / left.min()


def _linearised(
    sampling: Sampling, data: np.ndarray, density: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what the best image leaves of the data, and of each shift's effect on them, as real numbers."""
    encoding, root = encode(sampling), np.sqrt(density)
    places = np.ix_(*((np.arange(n) - n // 2) / n for n in sampling.shape))

    def unexplained(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        image = solve_least_squares(Problem(encoding, values.astype(np.complex64), density), _STEPS)
        return (root * (values - encoding.forward(image))).astype(complex).ravel().view(float), image

    left, slopes = [], []
    for coil in data[:, np.newaxis]:
        residual, image = unexplained(coil)
        gradient = np.concatenate([encoding.forward(-2j * np.pi * place * image) for place in places])
        left.append(residual)
        slopes.append(
            [unexplained(np.einsum("nd,dn->n", shift, gradient)[np.newaxis])[0] for shift in shifts]
        )
    return np.concatenate(left), np.concatenate(slopes, axis=1)
