"""Kaczmarz's method, the algebraic reconstruction technique: one ray at a time."""

from collections.abc import Iterator

import numpy as np

from ..core._compiled import compiled
from ..core._holdout import Choice, choose
from ..core._progress import Progress, span
from ._projector import pad, split
from ._rays import Rays, Settings, Split

TUNED = ("iterations", "nonnegative")

_SWEEPS = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60)
_RAYS_A_BLOCK = 20_000


def fit(rays: Rays, values: np.ndarray, settings: Settings, progress: Progress) -> np.ndarray:
    sweeps = _sweeps(rays, values, settings["nonnegative"], span(progress, 0, 0))
    for done in range(settings["iterations"]):
        image = next(sweeps)
        progress((done + 1) / settings["iterations"])
    return image


def tune(held: Split, settings: Settings, progress: Progress) -> Choice[Settings]:
    """Stop when further sweeps no longer predict the held-back rays better."""
    nonnegative = settings["nonnegative"]
    if nonnegative is None:
        nonnegative = bool(np.minimum(held.values, 0).sum() >= -0.1 * np.abs(held.values).sum())
    sweeps = enumerate(_sweeps(held.rays, held.values, nonnegative, span(progress, 0, 0)), 1)

    def error_after(count: int, _: Progress) -> float:
        return held.error(next(image for done, image in sweeps if done == count))

    counts = [settings["iterations"]] if settings["iterations"] else _SWEEPS
    count, error = choose(counts, error_after, patience=1, gain=0.005, progress=progress)
    return Choice({"iterations": count, "nonnegative": nonnegative}, error)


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
