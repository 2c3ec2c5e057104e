"""Where k-space was sampled, and those positions on the image's matrix."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    Cache,
    Diagnostic,
    Index,
    InputError,
    as_numbers,
    countable,
    make_note,
    per_axis,
    require_memory,
)
from .encoding._grid import sampling_at
from .encoding._sampling import Sampling
from .preparation._delays import delayed
from .preparation._geometry import Geometry
from .preparation._readouts import spokes_in


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Positions `k` of the shape (n, ndim), or (frames..., n, ndim) for the last axes of a stack of frames.

    `weights` are the user's density weights. A Cartesian `grid` is flattened too, with its positions in grid steps.
    Once it has a `geometry`, it keeps the samplings of the last few frames, with all that was planned for them.
    """

    k: np.ndarray
    weights: np.ndarray | None = None
    grid: tuple[int, ...] | None = None
    geometry: Geometry | None = None
    may_be_grid: bool = True
    _cache: Cache = field(init=False, default_factory=Cache)

    @classmethod
    def of(
        cls, trajectory: ArrayLike, weights: ArrayLike | None, shape: int | tuple[int, ...] | None
    ) -> Self:
        k = _as_positions(trajectory, shape)
        return cls(k, None if weights is None else _as_weights(weights, k.shape[:-1]))

    @classmethod
    def of_grid(cls, grid: tuple[int, ...]) -> Self:
        k = np.indices(grid, np.float32).reshape(len(grid), -1).T - (np.array(grid) // 2).astype(np.float32)
        return cls(k, grid=grid)

    @property
    def ndim(self) -> int:
        return self.k.shape[-1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's matrix."""
        assert self.geometry is not None
        return self.geometry.shape

    def positions(self, index: Index) -> np.ndarray:
        return self.k[self._own(index)]

    def working_shape(self, overscan: Any) -> tuple[int, ...]:
        """Return the matrix that is reconstructed, of which the image is the middle."""
        factors, remedy = (
            per_axis(overscan or 1, self.ndim, "overscan"),
            "check `units`, `shape` and `overscan`",
        )
        return tuple(
            round(countable(n * factor, remedy)) for n, factor in zip(self.shape, factors, strict=True)
        )

    def place(
        self, index: Index, known: np.ndarray, alone: bool, overscan: Any, delay: Any
    ) -> tuple[Sampling, np.ndarray, tuple[Diagnostic, ...]]:
        """Return the sampling of a frame's `known` positions, which of all it uses, and notes."""
        own, shape = self._own(index), self.working_shape(overscan)
        delay = (tuple(delay) if isinstance(delay, list) else delay) if np.any(delay) else None
        key = ("sampling", own, np.packbits(known).tobytes(), alone, shape, delay)
        return self._cache.get(key, lambda: self._place(own, known, alone, shape, delay), most=4)

    def _own(self, index: Index) -> Index:
        stack = self.k.shape[:-2]
        return tuple(min(i, n - 1) for i, n in zip(index[len(index) - len(stack) :], stack, strict=True))

    def _place(
        self, own: Index, known: np.ndarray, alone: bool, shape: tuple[int, ...], delay: Any
    ) -> tuple[Sampling, np.ndarray, tuple[Diagnostic, ...]]:
        assert self.geometry is not None
        k = self.k[own]
        if delay is not None:
            placed, k = np.isfinite(k).all(axis=1), k.copy()
            k[placed] = delayed(k[placed], spokes_in(k[placed]), delay)
        cycles = k / self.geometry.per_cycle.astype(k.dtype)
        # Beyond the matrix's edge, samples would wrap round to the other side.
        slack = 0.5 / np.array(shape)
        used = known & np.all((cycles >= -0.5 - slack) & (cycles <= 0.5 + slack), axis=1)
        if self.grid:  # one that is cut has both edges, which would fall on the same cells
            used &= np.all(cycles < 0.5 - slack / 2, axis=1)
        if used.sum() < 4:
            raise InputError(
                f"Hardly a sample lies within the matrix; check `units`, which is {self.geometry.units}, and `shape`."
            )
        sampling = sampling_at(cycles[used] * np.array(shape, k.dtype), shape, self.may_be_grid)
        weights = (
            None if self.weights is None else np.broadcast_to(self.weights, self.k.shape[:-1])[own][used]
        )
        notes, beyond = [], int(np.sum(known & ~used))
        if beyond > (0 if delay is None else 0.02 * len(k)):  # a delay moves the spokes' ends out
            text = f"{beyond:,} samples lie beyond the edge of k-space for this matrix and were left out."
            notes.append(make_note("samples-beyond-matrix", text))
        return replace(sampling, alone=alone, weights=weights), used, tuple(notes)


def require_room(shape: tuple[int, ...], coils: int, frames: int) -> None:
    require_memory(
        math.prod(shape) * (200 + 40 * coils + 16 * frames),
        f"A matrix of {' x '.join(f'{n:,}' for n in shape)}",
        "choose a smaller shape",
    )


def _as_positions(trajectory: ArrayLike, shape: int | tuple[int, ...] | None) -> np.ndarray:
    """Return (n, 2) or (n, 3), or that for each frame. Complex numbers stand for two columns."""
    k = as_numbers(trajectory, "the trajectory", allow_complex=True)
    if k.squeeze().ndim <= 2:
        k = k.squeeze()
    if k.dtype.kind == "c" and k.ndim == 1:
        k = np.stack([k.real, k.imag], axis=1)
    if k.ndim == 2 and k.shape[1] > 3 >= k.shape[0]:
        k = k.T
    if k.dtype.kind == "c" or k.ndim < 2 or k.shape[-1] not in (2, 3):
        raise InputError(
            f"The trajectory has shape {np.shape(trajectory)}; give real numbers of shape (n, 2) or (n, 3)."
        )
    is_flat = k.shape[-1] == 3 and not np.any(np.nan_to_num(k[..., 2]))
    if is_flat and not (isinstance(shape, tuple | list) and len(shape) == 3):
        k = k[..., :2]
    known = k[np.isfinite(k).all(axis=-1)]
    if len(known) < 4 or not np.any(known != known[0]):
        raise InputError(
            "The trajectory has fewer than 4 positions, or stays in one place; check that it is the right array."
        )
    return np.where(np.isinf(k), np.nan, k).astype(np.float64)


def _as_weights(weights: ArrayLike, positions: tuple[int, ...]) -> np.ndarray:
    """Return (n,), or that for each frame's trajectory."""
    values = as_numbers(weights, "the weights").astype(np.float64).squeeze()
    count = positions[-1]
    if values.size == math.prod(positions) and values.shape[-1:] == (count,):
        values = values.reshape(positions)
    elif values.shape != (count,):
        raise InputError(
            f"The weights have shape {np.shape(weights)}; give one for each of the {count:,} positions."
        )
    if not np.isfinite(values).all() or values.min() < 0 or values.max() == 0:
        raise InputError(
            "The weights must be finite, not negative and not all zero; mend them or leave them out."
        )
    return values
