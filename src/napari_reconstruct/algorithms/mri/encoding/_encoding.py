"""The SENSE encoding operator ``Fourier @ Sensitivities``, and a frame as an inverse problem.

That includes the split of its samples for cross-validation.
"""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core import Progress, run_chunks
from ...inverse import (
    NEVER_HELD_OUT,
    HoldOutGroups,
    LeastSquares,
    LinearOperator,
    Problem,
    Split,
    StoppingRule,
    run_solver,
)
from .._constants import CALIBRATION_RADIUS, HOLDOUT_FRACTION, HOLDOUT_MAX_SAMPLES, HOLDOUT_MIN_RADIUS
from ._sampling import GridFft, Sampling


def encode(sampling: Sampling, maps: np.ndarray | None = None) -> "Encoding":
    """Return the operator from an image to the coils' samples, unitary on a full grid. By default there is one coil."""
    if maps is None:
        maps = np.ones((1, *sampling.shape), np.complex64)
    encoding = Fourier(sampling) @ Sensitivities(maps, sampling.shape)
    return replace(encoding, scale=math.prod(sampling.shape) ** -0.5)


@dataclass(frozen=True, eq=False)
class Fourier(LinearOperator):
    """``samples = sum(image * exp(-2 pi i k . x))``, of one coil's image or of each of several."""

    sampling: Sampling
    dtype = np.complex64

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sampling.shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        sample = self.sampling.transform.sample
        return (
            sample(image)
            if image.shape == self.shape
            else _stack_in_parallel(lambda c: sample(image[c]), len(image))
        )

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        spread = self.sampling.transform.spread
        return spread(data) if data.ndim == 1 else _stack_in_parallel(lambda c: spread(data[c]), len(data))

    def plan_normal(self, weights: np.ndarray | float, scale: float) -> Callable[[np.ndarray], np.ndarray]:
        """Return `normal` times `scale`, for one coil at a time. It may overwrite its image."""
        if isinstance(transform := self.sampling.transform, GridFft):
            return transform.plan_normal(np.broadcast_to(weights * scale, len(self.sampling)))
        return lambda image: self.adjoint(weights * (scale * self.forward(image)))

    def subset(self, chosen: np.ndarray) -> "Fourier":
        return Fourier(self.sampling.subset(chosen))

    def __matmul__(self, inner: Any) -> Any:
        return Encoding(self, inner) if isinstance(inner, Sensitivities) else super().__matmul__(inner)


@dataclass(frozen=True, eq=False)
class Sensitivities(LinearOperator):
    """Multiplication by the sensitivity maps: from the image to the coil images on the `matrix`.

    With several sets of maps, each set has an image of its own. They are concatenated along the first axis.
    """

    maps: np.ndarray
    matrix: tuple[int, ...]
    dtype = np.complex64

    @property
    def shape(self) -> tuple[int, ...]:
        return self.maps.shape[1:]

    @property
    def sets(self) -> int:
        return self.shape[0] // self.matrix[0]

    def split_sets(self, image: np.ndarray) -> np.ndarray:
        return image.reshape(self.sets, *self.matrix)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.stack([self.coil_image(coil, image) for coil in range(len(self.maps))])

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.combine(lambda coil: data[coil].astype(np.complex64))

    def coil_image(self, coil: int, image: np.ndarray) -> np.ndarray:
        weighted = self.maps[coil] * image
        return weighted if self.sets == 1 else self.split_sets(weighted).sum(axis=0)

    def combine(self, make_coil_image: Callable[[int], np.ndarray]) -> np.ndarray:
        """Return the adjoint of coil images that are made one at a time, and may be overwritten."""

        def weight_coil(coil: int) -> np.ndarray:
            image = make_coil_image(coil)[np.newaxis]
            return np.multiply(
                image, self.split_sets(self.maps[coil]).conj(), out=image if self.sets == 1 else None
            )

        def sum_coils(start: int, stop: int) -> np.ndarray:
            return functools.reduce(operator.iadd, map(weight_coil, range(start, stop)))

        return functools.reduce(operator.iadd, run_chunks(sum_coils, len(self.maps), chunk=2)).reshape(
            self.shape
        )


@dataclass(frozen=True, eq=False)
class Encoding(LinearOperator):
    """``scale * fourier @ coils``, coil by coil on all threads, so that their images are never held at once."""

    fourier: Fourier
    coils: Sensitivities
    scale: float = 1.0
    dtype = np.complex64

    @property
    def shape(self) -> tuple[int, ...]:
        return self.coils.shape

    @property
    def sampling(self) -> Sampling:
        return self.fourier.sampling

    def forward(self, image: np.ndarray) -> np.ndarray:
        self.sampling.plan_transform()
        count = len(self.coils.maps)
        return self.scale * _stack_in_parallel(
            lambda c: self.fourier.forward(self.coils.coil_image(c, image)), count
        )

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        self.sampling.plan_transform()
        return self._scale_in_place(self.coils.combine(lambda c: self.fourier.adjoint(data[c])))

    def normal(self, image: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        normal = self.fourier.plan_normal(weights, self.scale)
        coils = self.coils
        return self._scale_in_place(
            coils.combine(lambda c: normal(coils.coil_image(c, image).astype(np.complex64, copy=False)))
        )

    def subset(self, chosen: np.ndarray) -> "Encoding":
        return replace(self, fourier=self.fourier.subset(chosen))

    def within(self, support: str) -> "Encoding":
        """Return the encoding of an object that is zero outside the support."""
        if support != "disc":
            return self
        return encode(
            self.sampling,
            self.coils.maps * np.concatenate([make_disc_mask(self.sampling.shape)] * self.coils.sets),
        )

    def _scale_in_place(self, image: np.ndarray) -> np.ndarray:
        return np.multiply(image, self.scale, out=image)


@dataclass(frozen=True, eq=False)
class SeriesEncoding(LinearOperator):
    """A time series. Images are (frames, *shape), and the frames' samples follow each other."""

    frames: tuple[Encoding, ...]
    dtype = np.complex64

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.frames), *self.frames[0].shape)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.concatenate(
            run_chunks(lambda t, _: self.frames[t].forward(image[t]), len(image), chunk=1), axis=-1
        )

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        parts = self._split_frames(data)
        return _stack_in_parallel(lambda t: self.frames[t].adjoint(parts[t]), len(parts))

    def subset(self, chosen: np.ndarray) -> "SeriesEncoding":
        return SeriesEncoding(tuple(map(Encoding.subset, self.frames, self._split_frames(chosen))))

    def _split_frames(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, np.cumsum([len(frame.sampling) for frame in self.frames[:-1]]), axis=-1)


def make_disc_mask(shape: tuple[int, ...]) -> np.ndarray:
    """Return which pixels lie within the inscribed disc, or ball."""
    axes = np.ix_(*((np.arange(n) - (n // 2 + (n - 1) / 2) / 2) / (n / 2) for n in shape))
    return np.asarray(sum(axis**2 for axis in axes) <= 1)


def _stack_in_parallel(make: Callable[[int], np.ndarray], count: int) -> np.ndarray:
    return np.stack(run_chunks(lambda i, _: make(i), count, chunk=1))


@dataclass(frozen=True, eq=False)
class MriProblem(Problem[Encoding]):
    """The inverse problem of one frame.

    `estimate_maps` is given if the sensitivity maps came from these same samples. Cross-validation then estimates them
    again from the training data alone, as ``estimate_maps(sampling, samples, density_weights)``.
    """

    estimate_maps: Callable[[Sampling, np.ndarray, np.ndarray], np.ndarray] | None = None

    word = "samples"

    @classmethod
    def of(cls, encoding: Encoding, samples: np.ndarray, density: np.ndarray | None = None) -> Self:
        return cls(
            encoding,
            samples * encoding.scale,
            encoding.sampling.density_weights if density is None else density,
        )

    def groups(self) -> HoldOutGroups:
        return self.splitter() if self.splitter else group_blocks(self.operator.sampling, len(self.data))

    def split(self) -> Split[Encoding]:
        split = super().split()
        sampling = self.operator.sampling
        training = split.training
        validation = split.validation
        if self.estimate_maps is None:
            return split
        is_calibration = sampling.select_center(CALIBRATION_RADIUS[len(sampling.shape)])[0]
        if validation.operator.sampling.radius.min() > sampling.radius[is_calibration].max():
            return split
        maps = self.estimate_maps(
            training.operator.sampling,
            training.data / training.operator.scale,
            np.asarray(training.data_weights),
        )
        training, validation = (
            replace(part, operator=encode(part.operator.sampling, maps)) for part in (training, validation)
        )
        return Split(training, validation, split.training_fraction)


def restrict_to_support(problem: Problem[Encoding], support: str) -> Problem[Encoding]:
    return replace(problem, operator=problem.operator.within(support))


def make_cg_sense(problem: Problem) -> LeastSquares:
    """Return the solver of density-weighted least squares."""
    return LeastSquares(problem, tolerance=1e-5)


def solve_least_squares(problem: Problem, steps: int, progress: Progress | None = None) -> np.ndarray:
    return run_solver(make_cg_sense(problem), 0.0, StoppingRule(steps), progress)


def group_blocks(sampling: Sampling, coils: int) -> HoldOutGroups:
    """Return hold-out groups that are blocks of k-space, since a single sample is predicted by its readout."""
    radius = sampling.radius
    center = CALIBRATION_RADIUS[len(sampling.shape)] if coils > 1 else HOLDOUT_MIN_RADIUS
    is_outer = radius > min(center, 0.5 * float(np.median(radius)) + 0.25 * radius.max())
    # In grid steps. Fully sampled data leave only noise to validate against, so single samples do.
    width = 2.0 if sampling.is_undersampled else 0.01
    blocks = np.floor(sampling.coords[is_outer] / width + 0.25).astype(np.int64)
    keys = np.ravel_multi_index(tuple((blocks - blocks.min(axis=0)).T), tuple(np.ptp(blocks, axis=0) + 1))
    return _make_groups(is_outer, keys)


def group_single_samples(sampling: Sampling) -> HoldOutGroups:
    """Return hold-out groups of one sample each, outside the very center."""
    is_outer = sampling.radius >= min(HOLDOUT_MIN_RADIUS, float(np.median(sampling.radius)))
    return _make_groups(is_outer, np.arange(is_outer.sum()))


def _make_groups(is_outer: np.ndarray, keys: np.ndarray) -> HoldOutGroups:
    """Group the outer samples by their keys. The others are never held out."""
    numbers = np.full(len(is_outer), NEVER_HELD_OUT)
    numbers[is_outer] = np.unique(keys, return_inverse=True)[1]
    return HoldOutGroups(numbers, min(HOLDOUT_FRACTION, HOLDOUT_MAX_SAMPLES / is_outer.sum()))
