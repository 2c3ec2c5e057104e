"""Measurements of a known object: scans, cone beams and k-space."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    InputError,
    Option,
    Progress,
    as_numbers,
    check_options,
    require_memory,
    run_chunks,
    subprogress,
)
from ..ct import ConeBeam, Lines, project
from ..phantoms import PHANTOMS, Phantom
from ._blending import BlendingDesign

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

_DISTANCE = 6  # from the source to the axis, in radii or half heights: under 12 degrees to either side

_SPIRAL_ARMS = 6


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


@check_options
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
        truth, values, angles, geometry = cone_scan(
            image, PHANTOMS[phantom], size, views, subprogress(progress)
        )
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


def cone_scan(
    image: ArrayLike | None, phantom: Phantom, size: int, views: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
    """Return the volume, its projections, their angles and the options of `prepare_scan`."""
    width = size if image is None else max(np.shape(image), default=1)
    require_memory(
        20.0 * width**2 * (width + 3 * views), "This simulation", "choose a smaller size, or fewer views"
    )
    truth = phantom.volume(size) if image is None else _plain_volume(image)
    radius, height = radius_of(np.abs(truth).max(axis=0)), len(truth) / 2
    distance = round(_DISTANCE * max(radius, height))
    rows = math.ceil(2 * height * distance / (distance - radius)) + 2
    cells = math.ceil(2 * radius / math.sqrt(1 - (radius / distance) ** 2)) + 2
    geometry: dict[str, Any] = {"pitch": 2.0, "source_to_axis": distance, "source_to_detector": 2 * distance}
    cone = ConeBeam(np.arange(views) / views * 2 * np.pi, (rows, cells), **geometry)
    values = (
        _exactly(phantom, cone, size / 2, progress)
        if image is None
        else project(truth, cone, progress=progress)
    )
    known = {"center": cone.center, "tilt": 0.0, "signal": "attenuation", "clockwise": False}
    return truth, values, cone.angles, geometry | known


def _plain_volume(image: ArrayLike) -> np.ndarray:
    """A single slice becomes a prism, a quarter as high as it is wide."""
    values = as_numbers(image, "the image")
    if values.ndim == 2:
        return np.repeat(plain_image(values).astype(np.float32)[np.newaxis], max(values.shape) // 4, axis=0)
    if values.ndim != 3 or min(values.shape[1:]) < 8:
        raise InputError(
            f"The image has shape {values.shape}; give a grey volume whose slices have 8 x 8 pixels or more."
        )
    return np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)


def _exactly(phantom: Phantom, cone: ConeBeam, unit: float, progress: Progress) -> np.ndarray:
    values = np.empty(cone.shape, np.float32)
    v, u = (
        np.indices(cone.detector_shape) - np.reshape([cone.center_row, cone.center], (2, 1, 1))
    ) * cone.pitch

    def measure(view: int, _: int) -> None:
        cos, sin, far = np.cos(cone.angles[view]), np.sin(cone.angles[view]), cone.source_to_detector
        rays = np.stack([u * cos - far * sin, u * sin + far * cos, v])
        source = np.array([sin, -cos, 0]) * cone.source_to_axis / unit
        values[view] = unit * phantom.ray_integrals(source, rays / np.linalg.norm(rays, axis=0))

    run_chunks(measure, len(values), chunk=1, progress=progress)
    return values


def plain_image(image: ArrayLike) -> np.ndarray:
    """Return one grey 2D image as floats, with NaN as zero."""
    values = as_numbers(image, "the image")
    if values.ndim != 2 or min(values.shape) < 8:
        raise InputError(f"The image has shape {values.shape}; give one grey slice of at least 8 x 8 pixels.")
    return np.nan_to_num(values.astype(float), posinf=0, neginf=0)


def radius_of(image: np.ndarray) -> float:
    """Return how far from the centre rays must reach: to the edge, or to the corners if the object does."""
    rows, columns = np.nonzero(np.abs(image) > 1e-3 * np.abs(image).max())
    reach = np.hypot(rows - (image.shape[0] - 1) / 2, columns - (image.shape[1] - 1) / 2).max(initial=0)
    return float(max(max(image.shape) / 2, math.ceil(reach)))


def trajectory(pattern: str, size: int, coverage: float) -> np.ndarray:
    """Return an (n, 2) trajectory for a matrix of `size`, with `coverage` of the samples that Nyquist asks for."""
    if pattern == "spiral":
        # The arms crowd to Nyquist's spacing at the centre, which decides the image's level.
        radius = np.linspace(0, size / 2, 40 * size)
        spacing = 1 + (1 / coverage - 1) * np.minimum(4 * radius / size, 1)
        path = radius * np.exp(2j * np.pi * np.cumsum(radius[1] / spacing) / _SPIRAL_ARMS)
        length = np.concatenate([[0], np.cumsum(np.abs(np.diff(path)))])
        arm = np.interp(np.arange(0, length[-1], 0.6), length, path)
        k: np.ndarray = (
            np.outer(np.exp(2j * np.pi * np.arange(_SPIRAL_ARMS) / _SPIRAL_ARMS), arm).ravel() / size
        )
    elif pattern == "lissajous":
        swings = max(2, round(coverage * size * np.pi / 4))
        time = np.linspace(0, 2 * np.pi, 4 * swings * size, endpoint=False)
        k = 0.5 * (np.sin(swings * time) + 1j * np.sin((swings + 1) * time))
    else:
        spokes = max(1, round(coverage * size * np.pi / 2))
        step = np.pi / spokes if pattern == "radial" else np.pi * (5**0.5 - 1) / 2
        k = np.outer(np.exp(1j * step * np.arange(spokes)), np.arange(-size, size) / (2 * size)).ravel()
    return np.stack([k.real, k.imag], axis=1)
