"""The sampling pattern of a frame: its k-space coordinates on the image matrix, and what follows from them.

That is the Fourier transform (a NUFFT, or an exact FFT on a Cartesian grid), the density compensation, and the
degree of undersampling.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from scipy import fft
from scipy.spatial import cKDTree

from ...core import Nufft, Progress, Transform, thread_count
from ...inverse import draw_holdout
from .._constants import FULL_CENTER_RADIUS, NYQUIST_DISTANCE, OFF_GRID_TOLERANCE, UNDERSAMPLED_FRACTION
from ._density_compensation import compute_pipe_menon_weights, compute_voronoi_areas


@dataclass(frozen=True, eq=False)
class Sampling:
    """The k-space coordinates of one frame.

    Attributes
    ----------
    coords : ndarray, shape (n, ndim)
        In grid steps (1 / FOV).
    shape : tuple of int
        The image matrix.
    is_single_coil : bool
        Whether coils are not transformed in parallel, so that the NUFFT may use its own threads.
    user_weights : ndarray, shape (n,), optional
        The user's density compensation weights.
    accuracy : float
        That of the NUFFT.
    """

    coords: np.ndarray
    shape: tuple[int, ...]
    is_single_coil: bool = True
    user_weights: np.ndarray | None = None
    accuracy: float = 1e-3

    def __len__(self) -> int:
        return len(self.coords)

    @cached_property
    def transform(self) -> Transform:
        return Nufft(self.coords / self.shape, self.shape, alone=self.is_single_coil, accuracy=self.accuracy)

    def plan_transform(self) -> Transform:
        """Plan it now, before several threads need it."""
        return self.transform

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """What frames with these positions share: the plans of direct methods, and the checks that were made."""
        return {}

    def subset(self, chosen: np.ndarray) -> Self:
        return replace(
            self,
            coords=self.coords[chosen],
            user_weights=None if self.user_weights is None else self.user_weights[chosen],
        )

    def select_center(self, radius: float, max_samples: int | None = None) -> tuple[np.ndarray, Self]:
        """Return a mask of the samples within `radius` grid steps, and their sampling on a low-resolution matrix.

        The field of view stays the same.
        """
        min_samples = min(64, len(self) - 1)
        radius = max(radius, np.partition(self.radius, min_samples)[min_samples])
        chosen = self.radius <= radius
        if max_samples is not None and chosen.sum() > max_samples:
            chosen[chosen] = draw_holdout(int(chosen.sum()), fraction=max_samples / chosen.sum())
        shape = tuple(min(n, 2 * math.ceil(1.6 * radius)) for n in self.shape)
        return chosen, replace(self.subset(chosen), shape=shape, is_single_coil=False)

    @cached_property
    def radius(self) -> np.ndarray:
        return np.linalg.norm(self.coords, axis=1)

    @cached_property
    def density_weights(self) -> np.ndarray:
        """The data weights of a fit: each sample's area in grid cells, capped at one cell."""
        return np.clip(self.compute_areas("auto"), 1e-6, 1.0).astype(np.float32)

    @cached_property
    def hull(self) -> tuple[np.ndarray, np.ndarray]:
        """The sampled region as half-spaces ``normal . k <= reach``, half a grid step outside the samples."""
        if len(self.shape) == 2:
            angles = np.arange(48) * np.pi / 24
            normals = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        else:
            normals = np.indices((5, 5, 5)).reshape(3, -1).T - 2.0
            normals = normals[np.abs(normals).max(axis=1) == 2]
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        columns = np.ascontiguousarray(self.coords.T)
        return normals, np.array([np.einsum("d,dn->n", normal, columns).max() + 0.5 for normal in normals])

    @cached_property
    def covered(self) -> np.ndarray:
        """Which grid points lie within the hull, in the FFT's order."""
        axes = np.ix_(*(np.fft.fftfreq(n, 1 / n).astype(np.float32) for n in self.shape))
        inside = np.ones(self.shape, bool)
        for normal, reach in zip(*self.hull, strict=True):
            inside &= sum(float(n) * axis for n, axis in zip(normal, axes, strict=True)) <= reach
        return inside

    @cached_property
    def undersampled_fraction(self) -> float:
        """The fraction of the sampled region that is farther from a sample than the Nyquist criterion allows."""
        return float(np.mean(self._find_gaps(self._probes))) if len(self._probes) else 1.0

    @cached_property
    def widest_gap(self) -> float:
        """How far from a sample a point well within the hull may lie, in grid steps."""
        return float(np.quantile(self._tree.query(0.8 * self._probes)[0], 0.98)) if len(self._probes) else 1.0

    @cached_property
    def fully_sampled_radius(self) -> float:
        """How far from k = 0 the first gap lies, in grid steps, up to WHOLE_CENTRE."""
        ticks = np.arange(-FULL_CENTER_RADIUS, FULL_CENTER_RADIUS + 0.1, 0.5 if len(self.shape) == 2 else 1.0)
        probes = self._keep_inside_hull(
            np.stack(np.meshgrid(*[ticks] * len(self.shape)), axis=-1).reshape(-1, len(self.shape))
        )
        return float(np.linalg.norm(probes[self._find_gaps(probes)], axis=1).min(initial=FULL_CENTER_RADIUS))

    @property
    def is_undersampled(self) -> bool:
        return self.undersampled_fraction > UNDERSAMPLED_FRACTION

    @cached_property
    def is_asymmetric(self) -> bool:
        """Whether over a tenth of the region, once mirrored through k = 0, lies beyond the hull."""
        mirrored = np.einsum("pd,nd->pn", -self._probes, self.hull[0])
        return (
            bool(len(mirrored)) and float(np.mean(np.any(mirrored > 1.05 * self.hull[1] + 0.5, axis=1))) > 0.1
        )

    def compute_areas(self, density: str, progress: Progress | None = None) -> np.ndarray:
        """Return the density compensation weights: each sample's area of k-space, in grid cells."""
        if density == "voronoi":
            return compute_voronoi_areas(self.coords, *self.hull, progress)
        if "areas" not in self.cache:
            self.cache["areas"] = compute_pipe_menon_weights(self.coords, self.shape, progress)
        return self.cache["areas"]

    @cached_property
    def _probes(self) -> np.ndarray:
        """Random points (m, ndim) within the hull, at which the distance to the nearest sample is measured."""
        box = self.coords.min(0), self.coords.max(0)
        return self._keep_inside_hull(np.random.default_rng(0).uniform(*box, (2000, len(self.shape))))

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.coords, balanced_tree=False, compact_nodes=False)

    def _keep_inside_hull(self, probes: np.ndarray) -> np.ndarray:
        return probes[np.all(np.einsum("pd,nd->pn", probes, self.hull[0]) <= self.hull[1] - 0.5, axis=1)]

    def _find_gaps(self, probes: np.ndarray) -> np.ndarray:
        """Return a mask of the probes that have no sample within the Nyquist distance."""
        return np.isinf(
            self._tree.query(probes, distance_upper_bound=NYQUIST_DISTANCE * len(self.shape) ** 0.5)[0]
        )


def sampling_at(coords: np.ndarray, shape: tuple[int, ...], may_be_grid: bool = True) -> Sampling:
    """Return the sampling of positions in grid steps, as a grid if they all lie on it."""
    sparse_subset = coords[:: max(1, len(coords) // 50)]
    if may_be_grid and all(
        np.abs(part - np.rint(part)).max() < OFF_GRID_TOLERANCE for part in (sparse_subset, coords)
    ):
        return GridSampling(np.rint(coords).astype(np.float32), shape)
    return Sampling(coords, shape)


def centered_fft(images: np.ndarray, ndim: int, inverse: bool = False) -> np.ndarray:
    """Return the FFT along the last axes, with the origin at ``size // 2`` on both sides."""
    axes = tuple(range(-ndim, 0))
    transform = fft.ifftn if inverse else fft.fftn
    shifted = fft.ifftshift(images, axes)
    return fft.fftshift(transform(shifted, axes=axes, overwrite_x=True, workers=thread_count()), axes)


def crop_or_pad(
    array: np.ndarray, shape: tuple[int, ...], mode: Literal["constant", "edge"] = "constant"
) -> np.ndarray:
    """Crop or pad the last axes to `shape`, so that the index ``size // 2`` stays the center."""
    key: Any = (...,)
    pads = [(0, 0)] * (array.ndim - len(shape))
    for old, new in zip(array.shape[-len(shape) :], shape, strict=True):
        start = old // 2 - new // 2
        key += (slice(max(start, 0), start + new),)
        pads.append((max(-start, 0), max(start + new - old, 0)))
    return np.pad(array[key], pads, mode) if np.any(pads) else array[key]


class GridFft(Transform):
    """The FFT at the measured points of a Cartesian grid.

    It is pruned: it runs along the sparsest axis first, and along the others only for lines that have a sample.
    """

    def __init__(self, sampling: "GridSampling") -> None:
        self.shape = sampling.shape
        self._has_repeats = sampling.counts.max() > 1
        ndim = len(self.shape)
        indices = list(np.unravel_index(sampling.cells, sampling.shape))
        is_sampled = [
            np.bincount(index, minlength=n) > 0 for index, n in zip(indices, self.shape, strict=True)
        ]
        phase_ramps = (
            np.exp(2j * np.pi * np.arange(n) * (n // 2) / n).astype(np.complex64) for n in self.shape
        )
        self._centering_phase = math.prod(
            (ramp[index] for ramp, index in zip(phase_ramps, indices, strict=True)), start=np.complex64(1)
        )
        # Whole rows move fastest, which favours the first axes.
        self._axis = axis = min(range(ndim), key=lambda i: is_sampled[i].mean() + 0.1 * i)
        self._lines = np.flatnonzero(is_sampled[axis])
        self._other_axes = [i for i in range(ndim) if i != axis]
        indices[axis] = (np.cumsum(is_sampled[axis]) - 1)[indices[axis]]
        self._pruned_shape = (*self.shape[:axis], len(self._lines), *self.shape[axis + 1 :])
        self._cells = np.ravel_multi_index(indices, self._pruned_shape)

    def sample(self, image: np.ndarray) -> np.ndarray:
        return self._to_spectrum(np.array(image, np.complex64)).ravel()[self._cells] * self._centering_phase

    def spread(self, samples: np.ndarray) -> np.ndarray:
        return self._to_image(self._scatter(samples * self._centering_phase.conj()))

    def plan_normal(self, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function ``spread(weights * sample(image))``, which stays on the grid and overwrites its image."""
        gains = self._scatter(weights)
        return lambda image: self._to_image(
            np.multiply(spectrum := self._to_spectrum(image), gains, out=spectrum), image
        )

    def _scatter(self, values: np.ndarray) -> np.ndarray:
        cells = np.zeros(math.prod(self._pruned_shape), np.complex64)
        if self._has_repeats:
            np.add.at(cells, self._cells, values)
        else:
            cells[self._cells] = values
        return cells.reshape(self._pruned_shape)

    def _to_spectrum(self, image: np.ndarray) -> np.ndarray:
        settings = {"overwrite_x": True, "workers": self._count_workers()}
        lines = fft.fft(image, axis=self._axis, **settings).take(self._lines, self._axis)
        return fft.fftn(lines, axes=self._other_axes, **settings)

    def _to_image(self, cells: np.ndarray, into: np.ndarray | None = None) -> np.ndarray:
        settings = {"norm": "forward", "overwrite_x": True, "workers": self._count_workers()}
        image = np.empty(self.shape, np.complex64) if into is None else into
        image.fill(0)
        image[(slice(None),) * self._axis + (self._lines,)] = fft.ifftn(
            cells, axes=self._other_axes, **settings
        )
        return fft.ifft(image, axis=self._axis, **settings)

    def _count_workers(self) -> int:
        return thread_count() if math.prod(self.shape) > 100_000 else 1


@dataclass(frozen=True, eq=False)
class GridSampling(Sampling):
    """A Cartesian sampling pattern. Its coordinates are whole numbers, and some may occur twice."""

    @cached_property
    def cells(self) -> np.ndarray:
        """Each sample's flat index into the grid, in the FFT's order."""
        return np.ravel_multi_index(tuple(self.coords.T.astype(np.int32)), self.shape, mode="wrap")

    @cached_property
    def counts(self) -> np.ndarray:
        """How often each grid point was measured, in the FFT's order."""
        return np.bincount(self.cells, minlength=math.prod(self.shape)).reshape(self.shape).astype(np.float32)

    @cached_property
    def measured(self) -> np.ndarray:
        """The sampling mask, with k = 0 at ``shape // 2``."""
        return fft.fftshift(self.counts > 0)

    def to_grid(self, samples: np.ndarray) -> np.ndarray:
        """Return (coils, *shape) in the order of `measured`, with the mean of repeated samples."""
        grid = np.zeros((len(samples), self.counts.size), np.complex64)
        if self.counts.max() > 1:
            for cells, values in zip(grid, samples * self.compute_areas("auto"), strict=True):
                np.add.at(cells, self.cells, values)
        else:
            grid[:, self.cells] = samples
        return fft.fftshift(grid.reshape(-1, *self.shape), tuple(range(-len(self.shape), 0)))

    @cached_property
    def transform(self) -> Transform:
        return GridFft(self)

    @cached_property
    def covered(self) -> np.ndarray:
        """The box of the samples. Corners that no sample reaches, as in an elliptical scan, are left out."""
        axes = np.ix_(*(fft.fftfreq(n, 1 / n).astype(np.float32) for n in self.shape))
        low = self.coords.min(axis=0)
        high = self.coords.max(axis=0)
        box = np.ones(self.shape, bool)
        squared_radius = np.zeros(self.shape, np.float32)
        for axis, first, last in zip(axes, low, high, strict=True):
            box &= (axis >= first) & (axis <= last)
            if not self._is_read_whole(axis.shape.index(max(axis.shape))) or len(self.shape) == 2:
                squared_radius += (axis / max(-first, last, 1)) ** 2
        return box & (squared_radius <= squared_radius[self.counts > 0].max())

    @property
    def holes(self) -> np.ndarray:
        """The covered grid points that were not measured, in the order of `measured`."""
        return np.asarray(fft.fftshift(self.covered) & ~self.measured)

    @cached_property
    def undersampled_fraction(self) -> float:
        return float(np.mean(self.counts[self.covered] == 0))

    @cached_property
    def fully_sampled_radius(self) -> float:
        gaps = np.argwhere(self.holes) - np.array(self.shape) // 2
        return float(np.sqrt(np.square(gaps).sum(axis=1).min(initial=FULL_CENTER_RADIUS**2)))

    def compute_areas(self, density: str, progress: Progress | None = None) -> np.ndarray:
        """A sample stands for its own cell alone, so that gaps stay empty."""
        return 1 / self.counts.ravel()[self.cells]

    def _is_read_whole(self, axis: int) -> bool:
        """Tell whether every line along the axis has the same extent, as readouts have."""
        counts = self.measured.sum(axis=axis)
        return bool(np.ptp(counts[counts > 0]) == 0)
