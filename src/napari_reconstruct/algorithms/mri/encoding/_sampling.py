"""A trajectory on its matrix, with what the methods derive from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import cKDTree

from ...core import Nufft, Progress, Transform
from ...inverse import hold_back
from ._density import pipe_menon
from ._voronoi import voronoi_areas

# Radii in grid steps, by the number of axes: of what calibrates the coils, and of what tests a set-up.
REACH, TESTED_REACH = {2: 20, 3: 10}, {2: 12, 3: 6}
WHOLE_CENTRE = 12  # grid steps: as far as `full_radius` looks for a gap
_UNDERSAMPLED = 0.12  # of the sampled region, in gaps
_NYQUIST = 0.55  # of a cell's diagonal: a full grid has a sample within half of it


@dataclass(frozen=True, eq=False)
class Sampling:
    """Positions in grid steps (1 / FOV). `alone` says that they are used with one coil.

    `weights` are the user's density weights, and `accuracy` is that of the transform.
    """

    steps: np.ndarray
    shape: tuple[int, ...]
    alone: bool = True
    weights: np.ndarray | None = None
    accuracy: float = 1e-3

    def __len__(self) -> int:
        return len(self.steps)

    @cached_property
    def transform(self) -> Transform:
        return Nufft(self.steps / self.shape, self.shape, alone=self.alone, accuracy=self.accuracy)

    def plan_transform(self) -> Transform:
        """Plan it now, before several threads need it."""
        return self.transform

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """What frames with these positions share: the plans of direct methods, and the checks that were made."""
        return {}

    def subset(self, chosen: np.ndarray) -> Self:
        return replace(
            self, steps=self.steps[chosen], weights=None if self.weights is None else self.weights[chosen]
        )

    def central(self, reach: float, most: int | None = None) -> tuple[np.ndarray, Self]:
        """Return which samples lie within `reach`, and their positions on a coarse matrix of the same field of view."""
        least = min(64, len(self) - 1)
        reach = max(reach, np.partition(self.radius, least)[least])
        chosen = self.radius <= reach
        if most is not None and chosen.sum() > most:
            chosen[chosen] = hold_back(int(chosen.sum()), fraction=most / chosen.sum())
        shape = tuple(min(n, 2 * math.ceil(1.6 * reach)) for n in self.shape)
        return chosen, replace(self.subset(chosen), shape=shape, alone=False)

    @cached_property
    def radius(self) -> np.ndarray:
        return np.linalg.norm(self.steps, axis=1)

    @cached_property
    def density(self) -> np.ndarray:
        """What evens out the samples' weight: their areas in grid cells, but at most about one cell each."""
        return np.clip(self.areas("auto"), 1e-6, 1.0).astype(np.float32)

    @cached_property
    def rim(self) -> tuple[np.ndarray, np.ndarray]:
        """The sampled region as half-spaces ``normal . k <= reach``, half a step outside the samples."""
        if len(self.shape) == 2:
            turn = np.arange(48) * np.pi / 24
            normals = np.stack([np.cos(turn), np.sin(turn)], axis=1)
        else:
            normals = np.indices((5, 5, 5)).reshape(3, -1).T - 2.0
            normals = normals[np.abs(normals).max(axis=1) == 2]
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        columns = np.ascontiguousarray(self.steps.T)
        return normals, np.array([np.einsum("d,dn->n", normal, columns).max() + 0.5 for normal in normals])

    @cached_property
    def covered(self) -> np.ndarray:
        """Which grid points lie within the rim, in the FFT's order."""
        axes = np.ix_(*(np.fft.fftfreq(n, 1 / n).astype(np.float32) for n in self.shape))
        inside = np.ones(self.shape, bool)
        for normal, reach in zip(*self.rim, strict=True):
            inside &= sum(float(n) * axis for n, axis in zip(normal, axes, strict=True)) <= reach
        return inside

    @cached_property
    def gap_share(self) -> float:
        """The share of the sampled region that has no sample as near as Nyquist's criterion asks."""
        return float(np.mean(self._are_in_gaps(self._probes))) if len(self._probes) else 1.0

    @cached_property
    def widest_gap(self) -> float:
        """How far from a sample a point well within the rim may lie, in grid steps."""
        return float(np.quantile(self._tree.query(0.8 * self._probes)[0], 0.98)) if len(self._probes) else 1.0

    @cached_property
    def full_radius(self) -> float:
        """How far from k = 0 the first gap lies, in grid steps, up to WHOLE_CENTRE."""
        ticks = np.arange(-WHOLE_CENTRE, WHOLE_CENTRE + 0.1, 0.5 if len(self.shape) == 2 else 1.0)
        probes = self._inside(
            np.stack(np.meshgrid(*[ticks] * len(self.shape)), axis=-1).reshape(-1, len(self.shape))
        )
        return float(np.linalg.norm(probes[self._are_in_gaps(probes)], axis=1).min(initial=WHOLE_CENTRE))

    @property
    def is_undersampled(self) -> bool:
        return self.gap_share > _UNDERSAMPLED

    @cached_property
    def is_lopsided(self) -> bool:
        """Whether over a tenth of the region, once mirrored through k = 0, lies beyond the rim."""
        mirrored = np.einsum("pd,nd->pn", -self._probes, self.rim[0])
        return (
            bool(len(mirrored)) and float(np.mean(np.any(mirrored > 1.05 * self.rim[1] + 0.5, axis=1))) > 0.1
        )

    def areas(self, density: str, progress: Progress | None = None) -> np.ndarray:
        """Return the part of k-space that each sample stands for, in grid cells."""
        if density == "voronoi":
            return voronoi_areas(self.steps, *self.rim, progress)
        if "areas" not in self.cache:
            self.cache["areas"] = pipe_menon(self.steps, self.shape, progress)
        return self.cache["areas"]

    @cached_property
    def _probes(self) -> np.ndarray:
        box = self.steps.min(0), self.steps.max(0)
        return self._inside(np.random.default_rng(0).uniform(*box, (2000, len(self.shape))))

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.steps, balanced_tree=False, compact_nodes=False)

    def _inside(self, probes: np.ndarray) -> np.ndarray:
        return probes[np.all(np.einsum("pd,nd->pn", probes, self.rim[0]) <= self.rim[1] - 0.5, axis=1)]

    def _are_in_gaps(self, probes: np.ndarray) -> np.ndarray:
        return np.isinf(self._tree.query(probes, distance_upper_bound=_NYQUIST * len(self.shape) ** 0.5)[0])
