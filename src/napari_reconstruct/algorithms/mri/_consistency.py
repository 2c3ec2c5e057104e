"""Whether any image gives a frame's samples, and if not, which slip would explain that.

The test is a least-squares fit to the centre of k-space, where samples crowd and are strong, on a coarse
matrix over the same field of view. Each coil is fitted alone, so no sensitivities are needed. A Cartesian grid
has no such overlap; there the strong samples must at least lie in the centre.
"""

from collections.abc import Iterator

import numpy as np

from ..core import Diagnostic, Index, is_warning, make_warning, place_in_stack
from ..inverse import Fit, Problem, Solution, Suspect, lowest, relative_error, rms, verdict
from ._data import Frame, KSpaceData
from ._gaps import about_gaps, about_zeros
from ._slips import about_spikes, about_the_array, about_the_image
from .encoding._density import normalised
from .encoding._encoding import Encoding, encode
from .encoding._grid import GridSampling
from .encoding._problem import MriProblem, least_squares
from .encoding._sampling import Sampling
from .preparation._centre import WIDER_HANDICAP, CentreFit, noise_of
from .preparation._coils import Coils
from .preparation._mixing import mixed
from .preparation._readouts import divisors, readout_length

_LEAST_SHIFT, _MOST_DELAY = 0.2, 8  # of a delay that is named: in grid steps, and in samples
POOR = 0.25  # living objects move, and fields drift
_ADVICE = "check that they belong to this trajectory, in its order, and check `units` and `shape`"
_LEFT, _OTHER_WEIGHTS = 0.06, 0.5  # shares of the samples
_FOREIGN_COILS = make_warning(
    "coil-maps-inconsistent",
    "No one set of coil maps fits all frames, which have too many gaps for maps of their own: the object changes too "
    "fast, folds in at the edges, or they are slices. The images may have ghosts; give sensitivities.",
)


def check_frame(
    data: KSpaceData,
    index: Index,
    frame: Frame,
    test: CentreFit,
    coils: Coils,
    solution: Solution,
    is_doubted: bool,
) -> list[Diagnostic]:
    """Return the warnings on one frame. Its image is examined only if no earlier warning explains a fault in it."""
    sampling, method, is_first = frame.sampling, solution.options.algorithm, place_in_stack().is_first
    warnings = _check_samples(data, index, frame, test)
    is_doubted |= any(map(is_warning, warnings))
    if is_first or ("gaps checked", method.name) not in sampling.cache:
        sampling.cache["gaps checked", method.name] = True
        used = coils if method.is_iterative else None
        if gaps := about_gaps(sampling, frame.samples, method, solution.image, used):
            return warnings + gaps
    if is_doubted or not frame.samples.any():
        return warnings
    found = []
    if method.is_nonlinear:
        problem = MriProblem.of(encode(sampling, coils.maps), mixed(coils.mixing, frame.samples))
        found = _about_the_weight(problem, solution.scores["residual"])
    if is_first and isinstance(sampling, GridSampling):
        found = found or about_the_image(sampling, test.samples, solution.image)
    elif (
        is_first
        and sampling.weights is not None
        and method.obeys("density")
        and solution.options.density == "auto"
    ):
        found = _about_weights(sampling, test.samples, sampling.weights)
    return warnings + found


def check_series(
    data: KSpaceData,
    index: Index,
    frame: Frame,
    test: CentreFit,
    pool: Frame,
    pooled_test: CentreFit,
    is_shared: bool,
) -> list[Diagnostic]:
    """Return the warnings on the samples of a series, from its middle frame and from several pooled."""
    warnings = []
    # Pooled frames disagree wherever the object changes, so they are asked only if nothing else can tell.
    if not is_shared:
        warnings = [*_about_the_fit(pool.sampling, pooled_test), _FOREIGN_COILS]
    elif data.coils == 1:
        warnings = [
            each for each in _about_the_fit(pool.sampling, pooled_test) if each.code == "poor-fit-explained"
        ]
    return warnings + _check_samples(data, index, frame, test)


def _check_samples(data: KSpaceData, index: Index, frame: Frame, test: CentreFit) -> list[Diagnostic]:
    sampling = frame.sampling
    if not frame.samples.any():
        return []
    warnings = about_spikes(sampling, test.samples, index) or _about_the_fit(sampling, test)
    if data.trajectory.grid and isinstance(sampling, GridSampling) and place_in_stack().is_first:
        warnings = warnings or about_the_array(sampling, frame.samples, data.is_real)
    return warnings + about_zeros(sampling, frame.samples)


def _about_the_fit(sampling: Sampling, test: CentreFit) -> list[Diagnostic]:
    is_grid = isinstance(sampling, GridSampling)
    warnings = verdict(test.fit, lambda: _suspects(test, sampling), "samples", _ADVICE, POOR)
    if not warnings and _is_astray(sampling.radius, test.samples):
        advice = "check that they are k-space, in order, with k = 0 in the middle" if is_grid else _ADVICE
        return [
            make_warning(
                "poor-fit-off-centre",
                f"Poor fit: the strongest samples lie far from the centre of k-space; {advice}.",
            )
        ]
    return warnings


def _about_the_weight(problem: Problem[Encoding], residual: float) -> list[Diagnostic]:
    """A prior should leave about the noise, or else about what least squares leaves."""
    size = rms(problem.data)
    fit = Fit(residual * size, noise_of(problem.operator.sampling, problem.data), size)
    if fit.share < _LEFT or residual < 2 * problem.residual(least_squares(problem, 10)):
        return []
    return [
        make_warning(
            "poor-fit-regularization",
            f"Poor fit: the image leaves {fit.share:.0%} of the samples unexplained beyond their noise; leave out "
            "`regularization`, or give less, since it is in the unit of this scan's image.",
        )
    ]


def _about_weights(sampling: Sampling, samples: np.ndarray, weights: np.ndarray) -> list[Diagnostic]:
    areas = sampling.areas("auto")
    if relative_error(normalised(weights, sampling.steps) * samples, areas * samples) < _OTHER_WEIGHTS:
        return []
    return [
        make_warning(
            "density-weights",
            "The weights are not the areas that the samples stand for, so the image is blurred or sharpened; square "
            "them if they are roots, or leave them out.",
        )
    ]


def _suspects(test: CentreFit, sampling: Sampling) -> Iterator[Suspect]:
    """Yield the usual slips, the commonest first."""
    if sizes := divisors(len(sampling)):
        yield _transposed(test, sampling.radius, sizes)
    if (wider := test.wider()) is not None:
        misfit = WIDER_HANDICAP * test.misfit(coarse=wider)
        yield Suspect(misfit, "in a field of view twice as wide; check `shape` and `units`")
    if (length := readout_length(sampling.steps)) is not None:
        yield _zigzagging(test, length)
        yield from _delayed(test, sampling, length)


def _transposed(test: CentreFit, radius: np.ndarray, sizes: list[int]) -> Suspect:
    """Samples grow weaker outwards, which tells the one way of transposing that is worth a fit."""
    samples = test.samples
    size = np.log(np.abs(samples[0]) + 1e-9 * np.abs(samples[0]).max())
    rows = min(sizes, key=lambda n: float(np.einsum("i,i->", size.reshape(n, -1).T.ravel(), radius)))
    transposed = samples.reshape(len(samples), rows, -1).transpose(0, 2, 1).reshape(samples.shape)
    words = f"if their {rows:,} x {len(radius) // rows:,} values are transposed; flatten both alike"
    return Suspect(test.misfit(transposed), words)


def _zigzagging(test: CentreFit, length: int) -> Suspect:
    readouts = test.samples.reshape(len(test.samples), -1, length)
    turned = np.where(np.arange(readouts.shape[1])[:, np.newaxis] % 2, readouts[..., ::-1], readouts)
    misfit = test.misfit(turned.reshape(test.samples.shape))
    return Suspect(misfit, "with every second readout reversed; check their sense")


def _delayed(test: CentreFit, sampling: Sampling, length: int) -> Iterator[Suspect]:
    along = np.gradient(sampling.steps.reshape(-1, length, len(sampling.shape)), axis=1)
    pace = np.reshape(along, (len(sampling), -1))[test.chosen]
    step = float(np.median(np.linalg.norm(pace, axis=1))) or 1.0

    def misfit_at(delay: float) -> float:
        return test.misfit(coarse=Sampling(test.coarse.steps + delay * pace, test.coarse.shape, alone=False))

    delay, left = lowest(misfit_at, step=0.3 / step, reach=3 / step, at_zero=test.fit.misfit)
    if abs(delay) * step > _LEAST_SHIFT and abs(delay) < _MOST_DELAY:
        words = f"if each readout is {delay:.2g} samples further on; the trajectory needs its gradient delay"
        yield Suspect(left, words)


def _is_astray(radius: np.ndarray, samples: np.ndarray) -> bool:
    """Tell whether a few samples hold much of the energy, as the centre's do, but lie elsewhere."""
    energy = np.square(np.abs(samples), dtype=np.float64).sum(axis=0)
    strongest = np.argpartition(energy, -max(1, len(energy) // 100))[-max(1, len(energy) // 100) :]
    far = strongest[radius[strongest] > 0.2 * radius.max()]
    return len(energy) >= 200 and energy[far].sum() > 0.25 * energy.sum()
