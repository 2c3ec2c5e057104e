"""Measurements of a known object."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import Option, Progress, checked, require_memory, span
from ..ct import Lines, project
from ..phantoms import PHANTOMS
from ._blending import BlendingDesign
from ._cone_scan import cone_scan, plain_image, radius_of
from ._trajectories import trajectory

_SCANS = ("parallel", "fan", "cone", "limited-angle")
_RAYS = (*_SCANS, "design", "random rays")
_KSPACE = ("spiral", "radial", "golden-angle", "lissajous")
_DAMAGE = ("missing pixels", "scratches")
SOURCE = 3  # of a fan, in radii from the axis
_FAN_WIDENING = 1.06  # the secant of half the angle under which that source sees the object

Photons = Annotated[
    float | None,
    Option(
        "Photons a ray; the densest path lets a tenth through. Fewer give more noise.",
        minimum=1,
        maximum=1e15,
        unset="no noise",
        only={"pattern": _RAYS},
    ),
]


@dataclass(frozen=True, eq=False)
class Simulation:
    """The object and its measurements. Lengths are in its pixels.

    A regular scan has `angles` and the options of `prepare_scan`; scattered rays have `lines`; k-space has a
    `trajectory`; and a damaged image has a `mask`.
    """

    truth: np.ndarray
    values: np.ndarray
    lines: Lines | None = None
    angles: np.ndarray | None = None
    preparation: dict[str, Any] = field(default_factory=dict)
    trajectory: np.ndarray | None = None
    mask: np.ndarray | None = None


@checked
def simulate_scan(
    image: ArrayLike | None = None,
    *,
    phantom: Annotated[
        Literal["shepp_logan", "crescent", "bulls_eye"],
        Option("The object where no image is chosen. Its measurements are exact."),
    ] = "shepp_logan",
    size: Annotated[int, Option("The phantom's width in pixels.", minimum=16, advanced=True)] = 256,
    pattern: Annotated[
        Literal[
            "random rays",
            "parallel",
            "fan",
            "cone",
            "limited-angle",
            "design",
            "spiral",
            "radial",
            "golden-angle",
            "lissajous",
            "missing pixels",
            "scratches",
        ],
        Option("What is measured: rays, k-space along a trajectory, or the pixels that damage leaves."),
    ] = "random rays",
    rays: Annotated[int, Option("The number of rays.", minimum=3, only={"pattern": ("random rays",)})] = 5000,
    views: Annotated[int, Option("The number of views.", minimum=2, only={"pattern": _SCANS})] = 180,
    arc: Annotated[
        float,
        Option(
            "The range of the views, in degrees.", above=0, angle=True, only={"pattern": ("limited-angle",)}
        ),
    ] = math.pi / 2,
    n: Annotated[
        int,
        Option(
            "The points a side of the design's coarsest grid.",
            minimum=2,
            label="Coarsest grid",
            only={"pattern": ("design",)},
        ),
    ] = 14,
    level: Annotated[
        int, Option("The design's level.", minimum=0, maximum=20, only={"pattern": ("design",)})
    ] = 1,
    photons: Photons = None,
    coverage: Annotated[
        float,
        Option(
            "The share of the readouts that a full sampling needs.",
            above=0,
            maximum=4,
            only={"pattern": _KSPACE},
        ),
    ] = 1.0,
    damage: Annotated[
        float,
        Option("The share of the pixels that is lost.", above=0, maximum=0.99, only={"pattern": _DAMAGE}),
    ] = 0.2,
    noise: Annotated[
        float,
        Option(
            "Gaussian noise, as a share of the measurements' root mean square.",
            minimum=0,
            only={"pattern": (*_KSPACE, *_DAMAGE)},
        ),
    ] = 0.0,
    seed: Annotated[
        int, Option("Another seed gives other random rays, damage and noise.", minimum=0, advanced=True)
    ] = 0,
    progress: Progress | None = None,
) -> Simulation:
    """Measure a 2D image, or an analytic phantom. A cone beam takes a volume too."""
    random, exact = np.random.default_rng(seed), PHANTOMS[phantom] if image is None else None
    if pattern == "cone":
        truth, values, angles, geometry = cone_scan(image, PHANTOMS[phantom], size, views, span(progress))
        return Simulation(
            truth, with_photon_noise(values, photons, random), angles=angles, preparation=geometry
        )
    width = size if image is None else max(np.shape(image), default=1)
    require_memory(
        400.0 * width * (width * coverage + views) + 100.0 * rays, "This simulation", "choose a smaller size"
    )
    truth = PHANTOMS[phantom].image((size, size)) if image is None else plain_image(image)

    if pattern in _DAMAGE:
        is_scratched = pattern == "scratches"
        mask = (
            _scratches(truth.shape, damage, random) if is_scratched else random.random(truth.shape) < damage
        )
        return Simulation(truth, with_noise(truth, noise, random) * ~mask, mask=mask)
    if pattern in _KSPACE:
        from ..core import Nufft

        k = trajectory(pattern, width, coverage)
        samples = (
            exact.fourier_samples(k, (size, size))
            if exact
            else Nufft(k, truth.shape, alone=True, accuracy=1e-5, oversampling=2.0).sample(truth)
        )
        return Simulation(truth, with_noise(samples, noise, random), trajectory=k)

    radius, turn, preparation = radius_of(truth), None, dict[str, Any]()
    if pattern in _SCANS:
        turn = np.arange(views) / views * {"parallel": np.pi, "fan": 2 * np.pi}.get(pattern, arc)
        lines, preparation = _scan(turn, radius, is_fan=pattern == "fan")
    else:
        lines = lines_at(
            BlendingDesign(n, level).points if pattern == "design" else random.random((rays, 2)), radius
        )
    values = (
        size / 2 * exact.line_integrals(lines.offset * 2 / size, lines.angle)
        if exact
        else project(truth, lines, progress=progress)
    )
    return Simulation(truth, with_photon_noise(values, photons, random), lines, turn, preparation)


def _scan(angles: np.ndarray, radius: float, is_fan: bool) -> tuple[Lines, dict[str, Any]]:
    """Return a regular scan that just covers the radius, and the options of `prepare_scan` that state it."""
    cells, far = math.ceil(2 * radius * (_FAN_WIDENING if is_fan else 1)), round(SOURCE * radius)
    known = {"center": (cells - 1) / 2, "signal": "attenuation", "clockwise": False}
    if not is_fan:
        return Lines.parallel(angles, cells), known
    fan: dict[str, Any] = {"pitch": 2.0, "source_to_axis": far, "source_to_detector": 2 * far}
    return Lines.fan(angles, cells, **fan), known | fan


def lines_at(points: np.ndarray, radius: float) -> Lines:
    """Return the lines for points of the unit square: half a turn down it, and the detector across."""
    return Lines((2 * points[..., 1] - 1) * radius, np.pi * points[..., 0])


def with_photon_noise(values: np.ndarray, photons: float | None, random: np.random.Generator) -> np.ndarray:
    if photons is None or not np.any(values):
        return values
    strength = math.log(10) / np.abs(values).max()
    return np.log(photons / np.maximum(random.poisson(photons * np.exp(-strength * values)), 0.5)) / strength


def with_noise(values: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
    noise = random.standard_normal(values.shape)
    if np.iscomplexobj(values):
        noise = (noise + 1j * random.standard_normal(values.shape)) / 2**0.5
    return values + share * np.sqrt(np.mean(np.abs(values) ** 2)) * noise


def _scratches(shape: tuple[int, ...], share: float, random: np.random.Generator) -> np.ndarray:
    from skimage.draw import polygon

    mask = np.zeros(shape, bool)
    while mask.mean() < share:
        middle, turn = random.uniform(0, shape), np.exp(1j * random.uniform(0, np.pi))
        corners = turn * (
            random.uniform(0.05, 0.3) * max(shape) * np.array([1, 1, -1, -1])
            + random.uniform(0.7, 2.5) * np.array([1j, -1j, -1j, 1j])
        )
        mask[polygon(middle[0] + corners.real, middle[1] + corners.imag, shape)] = True
    return mask
