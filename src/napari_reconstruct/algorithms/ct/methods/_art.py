"""Kaczmarz's method, the algebraic reconstruction technique: one ray at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core import Progress, compiled, span
from ...inverse import Choice, Problem, Split, choose_stop
from .._options import Options
from .._slice import Fitting
from ..geometry._projector import pad, split
from ..geometry._rays import Rays

_SWEEPS = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60)
_RAYS_A_BLOCK = 20_000


def fit(problem: Problem[Rays], options: Options, progress: Progress) -> np.ndarray:
    assert options.iterations
    sweeps = _sweeps(problem.operator, problem.data, bool(options.nonnegative), span(progress, 0, 0))
    for done in range(options.iterations):
        image = next(sweeps)
        progress((done + 1) / options.iterations)
    return image


def tune(split: Split[Rays], options: Options, progress: Progress) -> Choice[Options]:
    """Stop when further sweeps no longer predict the held-back rays better."""
    nonnegative, values = options.nonnegative, split.kept.data
    if nonnegative is None:
        nonnegative = bool(np.minimum(values, 0).sum() >= -0.1 * np.abs(values).sum())
    sweeps = _sweeps(split.kept.operator, values, nonnegative, span(progress, 0, 0))
    counts = (options.iterations,) if options.iterations else _SWEEPS
    count, error = choose_stop(sweeps, counts, split.held.error, patience=1, gain=0.005, progress=progress)
    return Choice(replace(options, iterations=count, nonnegative=nonnegative), error)


def _sweeps(rays: Rays, values: np.ndarray, nonnegative: bool, progress: Progress) -> Iterator[np.ndarray]:
    """Yield the image after each pass over the rays, in a seeded random order."""
    projector, random = rays.projector, np.random.default_rng(0)
    # Where rays outnumber pixels, full steps would chase each ray's noise.
    relaxation = min(1.0, 0.25 * np.prod(rays.grid.shape) / len(rays))
    image = np.zeros(rays.grid.shape, np.float32)
    rounds = max(16, len(rays) // _RAYS_A_BLOCK)
    while True:
        blocks = [np.array_split(random.permutation(members.size), rounds) for members in projector.members]
        for turn in range(rounds):
            for side in (0, 1):  # flat lines work on the transpose
                padded = pad(image)
                measured = values[projector.members[side]]
                _correct(
                    padded, blocks[side][turn], *projector.paths[side], measured, relaxation, nonnegative
                )
                image = padded[:, 1:-2].T
            progress(0.0)
        yield np.ascontiguousarray(image)


@compiled
def _correct(
    padded: np.ndarray,
    order: np.ndarray,
    start: np.ndarray,
    step: np.ndarray,
    first_row: np.ndarray,
    end_row: np.ndarray,
    length: np.ndarray,
    values: np.ndarray,
    relaxation: float,
    nonnegative: bool,
) -> None:
    left, right = padded.reshape(-1), padded.reshape(-1)[1:]
    floor = 0.0 if nonnegative else -np.inf
    for i in order:
        total, norm = 0.0, 1.0  # the 1 keeps rays that graze a corner from blowing up
        for row in range(first_row[i], end_row[i]):
            pixel, share = split(start[i] + row * step[i])
            total += (1 - share) * left[pixel] + share * right[pixel]
            norm += float((1 - share) ** 2 + share**2)
        change = relaxation * (values[i] / length[i] - total) / norm
        for row in range(first_row[i], end_row[i]):
            pixel, share = split(start[i] + row * step[i])
            left[pixel] = max(left[pixel] + (1 - share) * change, floor)
            right[pixel] = max(right[pixel] + share * change, floor)
            padded[row, 0] = padded[row, -2] = 0


METHOD = Fitting(fit, tune)
