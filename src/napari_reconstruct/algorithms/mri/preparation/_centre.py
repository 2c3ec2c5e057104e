"""The centre of k-space, where samples crowd and are strong. On a coarse matrix it tells much at little cost."""

import numpy as np

from ...core import single_threaded
from ...inverse import SUSPICIOUS, Fit, Problem, least_misfit, noise_level, rms
from ..encoding._encoding import encode
from ..encoding._problem import MriProblem
from ..encoding._sampling import TESTED_REACH, Sampling

_STEPS = 20
WIDER_HANDICAP = 2  # on the misfit: a wider field fits anything somewhat better, so it has to fit far better
_MOST_SAMPLES = 20_000
_PEAK = 1.5  # grid steps: nearer to k = 0, every trajectory sees much the same


def centre_of(
    sampling: Sampling, samples: np.ndarray, reach: float, density: np.ndarray | None = None
) -> MriProblem:
    """Return the problem of one coil's coarse image, with the data of all."""
    chosen, coarse = sampling.central(reach)
    return MriProblem.of(
        encode(coarse), samples[:, chosen], (sampling.density if density is None else density)[chosen]
    )


def strongest_mixtures(samples: np.ndarray, count: int, density: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the samples of the virtual coils that hold the most signal."""
    if len(samples) == 1:
        return samples
    mixture = np.linalg.eigh(np.einsum("an,bn->ab", samples * density, samples.conj()))[1][
        :, : -count - 1 : -1
    ]
    return np.einsum("ca,cn->an", mixture.conj(), samples)


def noise_of(sampling: Sampling, samples: np.ndarray) -> float:
    """Far out there is little but noise; and along a finely sampled readout, differences leave little else."""
    outer = noise_level(samples[:, sampling.radius >= np.quantile(sampling.radius, 0.8)], order=0)
    return min(outer, noise_level(samples[:, :100_000]))


class CentreFit:
    """Least squares on the central samples. Each coil is fitted alone, so no sensitivities are needed."""

    def __init__(self, sampling: Sampling, samples: np.ndarray) -> None:
        self.samples = strongest_mixtures(samples, 2)
        self.chosen, self.coarse = sampling.central(TESTED_REACH[len(sampling.shape)], _MOST_SAMPLES)
        self.density = self.coarse.density
        weighted = np.sqrt(self.density) * self.samples[:, self.chosen]
        noise = noise_of(sampling, self.samples) * float(np.sqrt(self.density.mean()))
        signal = max(rms(weighted * (self.coarse.radius > _PEAK)), 0.2 * rms(weighted))
        self.fit = Fit(0.0, noise, signal)
        self.fit = self.fit._replace(misfit=self.misfit())

    def misfit(self, samples: np.ndarray | None = None, coarse: Sampling | None = None) -> float:
        """Return what is left of other samples, or of these at other positions."""
        encoding = encode(self.coarse if coarse is None else coarse)
        values = (self.samples if samples is None else samples)[:, self.chosen]
        problems = (Problem(encoding, coil, self.density) for coil in values[:, np.newaxis])
        with single_threaded():
            return rms(np.array([least_misfit(problem, _STEPS, self.fit) for problem in problems]))

    def wider(self) -> Sampling | None:
        """Return the positions in a field twice as wide, unless they would no longer overlap there."""
        wider = Sampling(2 * self.coarse.steps, tuple(2 * n for n in self.coarse.shape), alone=False)
        return wider if wider.full_radius > TESTED_REACH[len(wider.shape)] / 3 else None

    def needs_wider_field(self) -> bool:
        if self.fit.share < SUSPICIOUS or (wider := self.wider()) is None:
            return False
        return WIDER_HANDICAP * self.misfit(coarse=wider) < 0.8 * self.fit.misfit
