"""`solve`'s inverse problem. Of a user's operator nothing is known, so its scale, spectrum and noise are measured."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..core import (
    Diagnostic,
    InputError,
    Notes,
    Progress,
    Remedy,
    Result,
    announce_stage,
    as_numbers,
    float_type,
    forward_dct,
    make_warning,
    require_memory,
    stage,
    subprogress,
)
from ._conjugate_gradients import StoppingRule
from ._consistency import check_consistency, check_prediction
from ._constants import (
    AMPLIFIED_NOISE,
    HOLDOUT_FRACTION,
    MAX_HELD_OUT,
    MIN_AMPLIFICATION,
    MIN_DATA_SPREAD,
    MIN_MEASUREMENTS,
    MIN_MEASUREMENTS_FOR_PATCHES,
    OUTSTANDING_VALUE,
    SPECTRUM_FLOOR,
    SPECTRUM_PROBES,
    STABLE_FIT_STEPS,
    STABLE_FIT_WEIGHT,
    TV_STEP_SECONDS,
    UNMEASURED_MEAN,
)
from ._cross_validation import relative_error, round_significant
from ._fitting import Solution, estimate_fit_uncertainty, solve_problem
from ._least_squares import least_squares_residual
from ._noise import ResidualStatistics, estimate_white_noise, rms, white_noise
from ._operators import LinearOperator
from ._options import PRIORS, Constraints, PriorOptions, can_afford_patch_prior
from ._priors import TotalVariation
from ._problem import NEVER_HELD_OUT, HoldOutGroups, Problem, WeightSearch
from ._wrapping import FunctionOperator, as_operator, check_operator

_ADVICE = "check the operator, and the order and the unit of the data"
_BYTES_A_PIXEL = 250
_BYTES_A_MEASUREMENT = 100


@dataclass(frozen=True, eq=False)
class _Normalised(LinearOperator):
    """The user's operator as the solvers take it: the known measurements in a row, weighted, in single precision."""

    operator: LinearOperator
    image_shape: tuple[int, ...]
    known: np.ndarray
    gains: np.ndarray | float
    data_type: Any
    dtype: Any = np.float32

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image_shape

    def forward(self, image: np.ndarray) -> np.ndarray:
        data = _check_output(self.operator.forward(image.astype(self.dtype)), "forward", self.known.shape)
        return (self.gains * data[self.known]).astype(self.data_type, copy=False)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        whole = np.zeros(self.known.shape, self.data_type)
        whole[self.known] = self.gains * data
        image = _check_output(self.operator.adjoint(whole), "adjoint", self.shape)
        return (image if self.dtype is np.complex64 else image.real).astype(self.dtype)


@dataclass(frozen=True, eq=False, kw_only=True)
class UserProblem(Problem[LinearOperator]):
    """The operator is divided by `gain` and the data by `unit`, so that single precision holds any unit."""

    gain: float
    unit: float
    probed: np.ndarray
    noise: float
    limits: Constraints  # in the user's unit
    result_type: Any
    notes: Notes = field(default_factory=Notes)

    search = WeightSearch(
        first=0.01,
        factor=1 / 3,
        limits=(1e-6, 10.0),
        fraction_exponent=0.5,
        larger_weight_bias=0.02,
        continuation=0.3,
    )

    @property
    def spectrum(self) -> np.ndarray:
        return self.probed

    @property
    def weight_scale(self) -> float:
        return 1 / (self.gain * self.unit)

    @property
    def ridge_scale(self) -> float:
        return self.gain**-2

    @property
    def stop(self) -> StoppingRule:
        return StoppingRule(500, 5e-5)

    def weight_unit(self, fraction: float) -> float:
        """Noise as strong as the data comes back into each pixel with about this strength."""
        return self.gain * self.unit


def pose_problem(
    operator: Any,
    data: ArrayLike,
    shape: int | tuple[int, ...] | None,
    bounds: Any,
    support: ArrayLike | None,
    weights: ArrayLike | None,
    groups: ArrayLike | None,
    progress: Progress,
) -> UserProblem:
    """Check the arguments of `solve`, and measure the operator."""
    announce_stage("Examining the operator")
    values = as_numbers(data, "the data", allow_complex=True)
    operator = as_operator(
        operator, shape or (np.shape(support) if support is not None else None), values.shape
    )
    roots = np.sqrt(_broadcast_to_data(1.0 if weights is None else weights, "the weights", values.shape))
    known = np.isfinite(values) & (roots > 0)
    if known.sum() < MIN_MEASUREMENTS:
        raise InputError(
            f"Fewer than {MIN_MEASUREMENTS} measurements are usable; give more, or check the NaN values and weights."
        )
    scaled = _normalise(operator, np.where(known, values, 0), known, shape, is_real=bounds is not None)
    scaled = replace(scaled, gains=roots[known])
    limits = Constraints.of(bounds, support, scaled.shape)

    random = np.random.default_rng(0)
    image = white_noise(np.empty(scaled.shape, scaled.dtype), random)
    size = rms(replace(scaled, data_type=np.complex128).forward(image))
    gain = (
        size * math.sqrt(known.sum() / image.size) or 1.0
    )  # the root mean square of the matrix's columns' norms
    scaled = replace(scaled, gains=(roots[known] / gain).astype(np.float32))
    notes = Notes(check_operator(scaled, image, _draw_smooth_noise(image, random)))
    notes += _check_mean_is_measured(scaled, image, limits)
    if shape is None and len(scaled.shape) == 1 and values.ndim > 1:
        notes.note("image-is-1d", "The image is taken as a 1D signal; give `shape` if it has rows.")

    weighted = np.where(known, roots * values, np.nan)
    unit = rms(weighted[known]) or 1.0
    measured = (weighted[known] / unit).astype(scaled.data_type)
    if left_out := int(np.sum(~np.isfinite(values))):
        notes.note(
            "measurements-left-out", f"{left_out:,} measurements had no usable value, and were left out."
        )
    if groups is None and isinstance(operator, FunctionOperator):
        groups = operator.list_groups()
    holdout_groups = _make_holdout_groups(
        measured, None if groups is None else _broadcast_to_data(groups, "the groups", values.shape)[known]
    )
    return UserProblem(
        scaled,
        measured,
        constraints=limits.scaled(gain / unit),
        splitter=lambda: holdout_groups,
        gain=gain,
        unit=unit,
        probed=_probe_spectrum(scaled, measured, random, progress),
        noise=_estimate_noise(weighted / unit),
        limits=limits,
        result_type=np.result_type(scaled.dtype, float_type(values.dtype)),
        notes=notes,
    )


def solve_posed(problem: UserProblem, options: PriorOptions, progress: Progress) -> Result:
    shape = problem.operator.shape
    notes = Notes(problem.notes)
    kind = f"{len(shape)}D" if len(shape) <= 3 else "more"
    if kind not in options.algorithm.takes:
        raise InputError(
            f"The prior {options.method} takes no image of shape {shape}; check `shape`, or use "
            f"{PRIORS.name_those_taking(kind)}."
        )
    end = 0.5 if options.uncertainty else 0.97
    solution = solve_problem(
        problem, options, _list_candidates(problem, options, kind, notes), subprogress(progress, 0, end)
    )
    announce_stage("Checking the fit")
    notes += solution.notes
    notes += _check_fit(problem, solution.scores) or _check_stability(
        problem, solution, subprogress(progress, end, end)
    )
    options = solution.options
    scale = problem.unit / problem.gain
    maps = {}
    if options.uncertainty:
        errors = estimate_fit_uncertainty(
            problem,
            options,
            solution.image,
            problem.noise,
            stage("Mapping the uncertainty", progress, end, 1),
        )
        maps["uncertainty"] = scale * errors.astype(float_type(problem.result_type))
    image = problem.limits.project(scale * solution.image.astype(problem.result_type))
    chosen = {"shape": shape, "prior": options.method, "regularization": options.regularization}
    return Result(image, chosen, solution.scores, maps, tuple(notes))


def _list_candidates(problem: UserProblem, options: PriorOptions, kind: str, notes: Notes) -> list[str]:
    candidates = ["tv", "tikhonov"]
    pixels = math.prod(problem.operator.shape)
    is_open = options.algorithm.is_automatic and options.regularization is None and options.iterations is None
    if is_open and len(problem) >= MIN_MEASUREMENTS_FOR_PATCHES and kind in PRIORS["patch"].takes:
        step = TV_STEP_SECONDS * (pixels + len(problem))
        if can_afford_patch_prior(options.effort, 250 * step, 150 * step, (pixels, pixels), notes):
            candidates.append("patch")
    return [name for name in candidates if kind in PRIORS[name].takes]


def _check_fit(problem: UserProblem, scores: dict[str, float]) -> list[Diagnostic]:
    """Does any image give the data, as far as their noise allows? And does ours predict them?"""
    scale = ResidualStatistics(0.0, problem.noise, max(float(problem.data.std()), 0.2 * rms(problem.data)))
    warnings = []
    if not math.isnan(problem.noise):
        residual = least_squares_residual(replace(problem, constraints=Constraints()), 40, scale)
        warnings = check_consistency(
            scale._replace(residual=min(residual, scores["residual"])), list, problem.word, _ADVICE
        )
    # Errors count beside all the data, of which the held-out ones may be the faintest.
    held = rms(problem.data[problem.groups().draw_split()[1]]) * scores.get("held_back_error", 0.0)
    what = f"held-out {problem.word}" if held > scores["residual"] else problem.word
    # Patterns of zeros and ones give data with a large mean, which any flat image predicts.
    return warnings or check_prediction(
        max(held, scores["residual"]),
        problem.data,
        problem.noise,
        what,
        _ADVICE,
        least_spread=MIN_DATA_SPREAD,
    )


def _check_stability(problem: UserProblem, solution: Solution, progress: Progress) -> list[Diagnostic]:
    """Warn if most of the image lies in what the operator barely passes: the discrete Picard condition fails.

    Correlated noise and errors of the model are predictable, so cross-validation takes them for signal. What they
    add swings far in both directions, which bounds prevent.
    """
    if problem.limits.has_bounds:
        return []
    strong = STABLE_FIT_WEIGHT * problem.split().usual_weight()
    trial = replace(solution.options, method="tv", regularization=strong, iterations=STABLE_FIT_STEPS)
    stable = TotalVariation().fit(problem, trial, progress)
    change = relative_error(solution.image, stable)
    variation = float(problem.data.std()) / (rms(problem.data) or 1.0)
    if change < AMPLIFIED_NOISE or problem.residual(stable) > variation * change / MIN_AMPLIFICATION:
        return []
    text = (
        f"The image may be amplified noise: one that differs from it by {change:.0%} fits the data too, to "
        f"{problem.residual(stable):.1%}. Unless the object is mostly fine detail, the noise is correlated or the "
        f"operator is wrong, as at the edges; check it, or set `prior` to tv and `regularization` to {strong:.2g}."
    )
    remedy = Remedy("Regularize more", {"prior": "tv", "regularization": round_significant(strong)})
    return [make_warning("unstable-solution", text, remedy)]


def _check_mean_is_measured(
    operator: LinearOperator, noise: np.ndarray, limits: Constraints
) -> list[Diagnostic]:
    """Warn if a constant image gives no data, where an image of white `noise` gives some. A support fixes the mean."""
    of_constant = rms(operator.forward(np.ones_like(noise)))
    if limits.support is not None or of_constant > UNMEASURED_MEAN * rms(operator.forward(noise)):
        return []
    text = "The operator does not see the image's mean, so the result is off by a constant; give a `support`."
    return [make_warning("mean-not-measured", text)]


def _normalise(
    operator: LinearOperator, values: np.ndarray, known: np.ndarray, shape: Any, is_real: bool
) -> _Normalised:
    """Determine the image's shape, and whether it and the data are complex."""
    if (stated := getattr(operator, "shape", None)) is not None:
        stated = tuple(np.atleast_1d(stated).tolist())
        _require_room(stated, values.size)
        _check_output(operator.forward(np.zeros(stated, np.float32)), "forward", values.shape)
    image = np.asarray(operator.adjoint(values.astype(np.result_type(values.dtype, np.float32))))
    found = stated or image.shape
    if shape is not None and shape not in (found, *found):
        raise InputError(
            f"`shape` is {shape}, but the operator's images have the shape {found}; leave it out."
        )
    _require_room(found, values.size)
    is_complex = np.dtype(operator.dtype or image.dtype).kind == "c" and not is_real
    dtype = np.complex64 if is_complex else np.float32
    has_complex_data = np.iscomplexobj(values) or np.iscomplexobj(operator.forward(np.ones(found, dtype)))
    return _Normalised(operator, found, known, 1.0, np.complex64 if has_complex_data else np.float32, dtype)


def _require_room(shape: tuple[int, ...], measurements: int) -> None:
    n_bytes = _BYTES_A_PIXEL * math.prod(shape) + _BYTES_A_MEASUREMENT * measurements
    require_memory(n_bytes, f"An image of shape {shape}", "choose a smaller one")


def _check_output(output: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    values = np.asarray(output)
    if values.shape != shape:
        whose = "the data have" if name == "forward" else "the image has"
        raise InputError(
            f"The operator's {name} gives the shape {values.shape}, but {whose} {shape}; give them one shape."
        )
    if values.dtype.kind not in "fc" or not np.isfinite(values).all():
        raise InputError(
            f"The operator's {name} gives NaN, infinite or whole numbers; let it return finite floats."
        )
    return values


def _broadcast_to_data(given: ArrayLike, name: str, shape: tuple[int, ...]) -> np.ndarray:
    values = as_numbers(given, name).astype(float)
    if not np.isfinite(values).all() or (name == "the weights" and values.min() < 0):
        raise InputError(
            f"Some of {name} are NaN, infinite or out of range; give finite ones, and no negative weight."
        )
    try:
        return values.reshape(shape) if values.size == math.prod(shape) else np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(
            f"The shape of {name} is {values.shape} but that of the data is {shape}; give them one shape."
        ) from None


def _draw_smooth_noise(like: np.ndarray, random: np.random.Generator) -> np.ndarray:
    field = ndimage.gaussian_filter(white_noise(like, random), 2.0)
    return field / rms(field)


def _make_holdout_groups(data: np.ndarray, labels: np.ndarray | None) -> HoldOutGroups:
    if labels is None:
        size = np.abs(data)
        labels = np.where(
            size > max(np.quantile(size, 0.9), OUTSTANDING_VALUE * np.median(size)),
            NEVER_HELD_OUT,
            np.arange(len(data)),
        )
    numbers = np.full(len(data), NEVER_HELD_OUT)
    is_drawn = labels >= 0
    numbers[is_drawn] = np.unique(labels[is_drawn], return_inverse=True)[1]
    if numbers.max() < 1:
        raise InputError(
            "The usable measurements lie in fewer than two groups; give more groups, or leave them out."
        )
    return HoldOutGroups(
        numbers, min(HOLDOUT_FRACTION, MAX_HELD_OUT / len(data)) if len(data) > 200 else 0.25
    )


def _probe_spectrum(
    operator: LinearOperator, like: np.ndarray, random: np.random.Generator, progress: Progress
) -> np.ndarray:
    """Return about the diagonal of ``A^H A`` in the cosine basis: the power of backprojected white noise."""
    power = np.zeros(operator.shape)
    for done in range(SPECTRUM_PROBES):
        progress(done / SPECTRUM_PROBES)
        power += np.square(np.abs(forward_dct(operator.adjoint(white_noise(like, random)))))
    power = ndimage.maximum_filter(ndimage.uniform_filter(power / SPECTRUM_PROBES, 3), 3)
    return power + SPECTRUM_FLOOR * power.mean()


def _estimate_noise(data: np.ndarray) -> float:
    """Return the noise's deviation if the data are smooth enough along some axis to show it, and else NaN."""
    long_axes = (axis for axis, size in enumerate(data.shape) if size >= MIN_MEASUREMENTS)
    noise = min((estimate_white_noise(np.moveaxis(data, axis, -1)) for axis in long_axes), default=math.inf)
    return noise if noise < 0.5 * np.nanstd(data) else math.nan
