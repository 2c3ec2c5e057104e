"""Kaczmarz's method, the algebraic reconstruction technique: one ray at a time."""

from collections.abc import Iterator

import numpy as np

from ...core import Progress, compiled
from ...inverse import EarlyStopping, Problem
from ..geometry._projector import pad, split
from ..geometry._ray_operator import RayOperator

_RAYS_PER_BLOCK = 20_000


class Art(EarlyStopping):
    stops = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60)

    def iterate(self, problem: Problem[RayOperator], progress: Progress) -> Iterator[np.ndarray]:
        """Yield the image after each pass over the rays, in a seeded random order."""
        rays = problem.operator
        constraints = problem.constraints
        projector = rays.projector
        random = np.random.default_rng(0)
        nonnegative = constraints.low == 0
        # Where rays outnumber pixels, full steps would chase each ray's noise.
        relaxation = min(1.0, 0.25 * np.prod(rays.grid.shape) / len(rays))
        image = np.zeros(rays.grid.shape, np.float32)
        rounds = max(16, len(rays) // _RAYS_PER_BLOCK)
        while True:
            blocks = [
                np.array_split(random.permutation(members.size), rounds) for members in projector.members
            ]
            for block in range(rounds):
                for side in (0, 1):  # flat lines work on the transpose
                    padded = pad(image)
                    measured = problem.data[projector.members[side]]
                    _update_by_rays(
                        padded, blocks[side][block], *projector.paths[side], measured, relaxation, nonnegative
                    )
                    image = padded[:, 1:-2].T
                image = constraints.project(image)
                progress(0.0)
            yield np.ascontiguousarray(image)


@compiled
def _update_by_rays(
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
    left = padded.reshape(-1)
    right = padded.reshape(-1)[1:]
    floor = 0.0 if nonnegative else -np.inf
    for i in order:
        # the 1 keeps rays that graze a corner from blowing up
        total = 0.0
        norm = 1.0
        for row in range(first_row[i], end_row[i]):
            pixel, fraction = split(start[i] + row * step[i])
            total += (1 - fraction) * left[pixel] + fraction * right[pixel]
            norm += float((1 - fraction) ** 2 + fraction**2)
        change = relaxation * (values[i] / length[i] - total) / norm
        for row in range(first_row[i], end_row[i]):
            pixel, fraction = split(start[i] + row * step[i])
            left[pixel] = max(left[pixel] + (1 - fraction) * change, floor)
            right[pixel] = max(right[pixel] + fraction * change, floor)
            padded[row, 0] = padded[row, -2] = 0
