"""Simulated measurements of an image or a phantom: CT projections, k-space samples, and missing pixels."""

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
FAN_SOURCE_DISTANCE = 3  # from the rotation axis, in radii of the object
_FAN_WIDENING = 1.06  # the secant of half the angle under which that source sees the object

Photons = Annotated[
    float | None,
    Option(
        "Incident photons per ray; the densest path transmits a tenth. Fewer give more noise.",
        minimum=1,
        maximum=1e15,
        unset="no noise",
        only={"pattern": _RAYS},
    ),
]

# From the source to the axis, in radii or half heights: under 12 degrees to either side.
_CONE_SOURCE_DISTANCE = 6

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
            "The angular range of the views, in degrees.",
            above=0,
            angle=True,
            only={"pattern": ("limited-angle",)},
        ),
    ] = math.pi / 2,
    n: Annotated[
        int,
        Option(
            "The number of points along each side of the design's coarsest grid.",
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
            "The fraction of the readouts that full (Nyquist) sampling needs; below 1 undersamples.",
            above=0,
            maximum=4,
            only={"pattern": _KSPACE},
        ),
    ] = 1.0,
    damage: Annotated[
        float,
        Option("The fraction of the pixels that is lost.", above=0, maximum=0.99, only={"pattern": _DAMAGE}),
    ] = 0.2,
    noise: Annotated[
        float,
        Option(
            "Gaussian noise, as a fraction of the measurements' root mean square.",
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
    random = np.random.default_rng(seed)
    exact = PHANTOMS[phantom] if image is None else None
    if pattern == "cone":
        truth, values, cone_angles, geometry = _simulate_cone_beam(
            image, PHANTOMS[phantom], size, views, subprogress(progress)
        )
        return Simulation(
            truth, add_photon_noise(values, photons, random), angles=cone_angles, preparation=geometry
        )
    width = size if image is None else max(np.shape(image), default=1)
    require_memory(
        400.0 * width * (width * coverage + views) + 100.0 * rays, "This simulation", "choose a smaller size"
    )
    truth = PHANTOMS[phantom].image((size, size)) if image is None else as_grey_image(image)

    if pattern in _DAMAGE:
        if pattern == "scratches":
            mask = _draw_scratches(truth.shape, damage, random)
        else:
            mask = random.random(truth.shape) < damage
        return Simulation(truth, add_gaussian_noise(truth, noise, random) * ~mask, mask=mask)
    if pattern in _KSPACE:
        from ..core import Nufft

        k = trajectory(pattern, width, coverage)
        if exact:
            samples = exact.fourier_samples(k, (size, size))
        else:
            samples = Nufft(k, truth.shape, alone=True, accuracy=1e-5, oversampling=2.0).sample(truth)
        return Simulation(truth, add_gaussian_noise(samples, noise, random), trajectory=k)

    radius = object_radius(truth)
    angles = None
    preparation = dict[str, Any]()
    if pattern in _SCANS:
        angles = np.arange(views) / views * {"parallel": np.pi, "fan": 2 * np.pi}.get(pattern, arc)
        lines, preparation = _make_regular_scan(angles, radius, is_fan=pattern == "fan")
    else:
        lines = parallel_lines_at(
            BlendingDesign(n, level).points if pattern == "design" else random.random((rays, 2)), radius
        )
    if exact:
        values = size / 2 * exact.line_integrals(lines.offset * 2 / size, lines.angle)
    else:
        values = project(truth, lines, progress=progress)
    return Simulation(truth, add_photon_noise(values, photons, random), lines, angles, preparation)


def _make_regular_scan(angles: np.ndarray, radius: float, is_fan: bool) -> tuple[Lines, dict[str, Any]]:
    """Return a regular scan that just covers the radius, and the options of `prepare_scan` that state it."""
    detector_pixels = math.ceil(2 * radius * (_FAN_WIDENING if is_fan else 1))
    source_to_axis = round(FAN_SOURCE_DISTANCE * radius)
    stated = {"center": (detector_pixels - 1) / 2, "signal": "attenuation", "clockwise": False}
    if not is_fan:
        return Lines.parallel(angles, detector_pixels), stated
    fan: dict[str, Any] = {
        "pitch": 2.0,
        "source_to_axis": source_to_axis,
        "source_to_detector": 2 * source_to_axis,
    }
    return Lines.fan(angles, detector_pixels, **fan), stated | fan


def parallel_lines_at(points: np.ndarray, radius: float) -> Lines:
    """Return the lines for points of the unit square: 180 degrees down it, and the detector across."""
    return Lines((2 * points[..., 1] - 1) * radius, np.pi * points[..., 0])


def add_photon_noise(values: np.ndarray, photons: float | None, random: np.random.Generator) -> np.ndarray:
    """Return line integrals with Poisson noise, for `photons` per ray of which the densest path transmits 10%."""
    if photons is None or not np.any(values):
        return values
    attenuation_scale = math.log(10) / np.abs(values).max()
    counts = random.poisson(photons * np.exp(-attenuation_scale * values))
    return np.log(photons / np.maximum(counts, 0.5)) / attenuation_scale


def add_gaussian_noise(values: np.ndarray, fraction: float, random: np.random.Generator) -> np.ndarray:
    """Return the values with noise whose standard deviation is this fraction of their root mean square."""
    noise = random.standard_normal(values.shape)
    if np.iscomplexobj(values):
        noise = (noise + 1j * random.standard_normal(values.shape)) / 2**0.5
    return values + fraction * np.sqrt(np.mean(np.abs(values) ** 2)) * noise


def _draw_scratches(shape: tuple[int, ...], fraction: float, random: np.random.Generator) -> np.ndarray:
    """Return a mask of random thin rectangles that covers this fraction of the image."""
    from skimage.draw import polygon

    mask = np.zeros(shape, bool)
    while mask.mean() < fraction:
        center = random.uniform(0, shape)
        direction = np.exp(1j * random.uniform(0, np.pi))
        corners = direction * (
            random.uniform(0.05, 0.3) * max(shape) * np.array([1, 1, -1, -1])
            + random.uniform(0.7, 2.5) * np.array([1j, -1j, -1j, 1j])
        )
        mask[polygon(center[0] + corners.real, center[1] + corners.imag, shape)] = True
    return mask


def _simulate_cone_beam(
    image: ArrayLike | None, phantom: Phantom, size: int, views: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
    """Return the volume, its projections, their angles and the options of `prepare_scan`."""
    width = size if image is None else max(np.shape(image), default=1)
    require_memory(
        20.0 * width**2 * (width + 3 * views), "This simulation", "choose a smaller size, or fewer views"
    )
    truth = phantom.volume(size) if image is None else _as_grey_volume(image)
    radius = object_radius(np.abs(truth).max(axis=0))
    height = len(truth) / 2
    distance = round(_CONE_SOURCE_DISTANCE * max(radius, height))
    rows = math.ceil(2 * height * distance / (distance - radius)) + 2
    detector_pixels = math.ceil(2 * radius / math.sqrt(1 - (radius / distance) ** 2)) + 2
    geometry: dict[str, Any] = {"pitch": 2.0, "source_to_axis": distance, "source_to_detector": 2 * distance}
    cone = ConeBeam(np.arange(views) / views * 2 * np.pi, (rows, detector_pixels), **geometry)
    if image is None:
        values = _project_phantom(phantom, cone, size / 2, progress)
    else:
        values = project(truth, cone, progress=progress)
    stated = {"center": cone.center, "tilt": 0.0, "signal": "attenuation", "clockwise": False}
    return truth, values, cone.angles, geometry | stated


def _as_grey_volume(image: ArrayLike) -> np.ndarray:
    """Return a float32 volume, with NaN as zero. A single slice is extruded to a quarter of its width."""
    values = as_numbers(image, "the image")
    if values.ndim == 2:
        return np.repeat(as_grey_image(values).astype(np.float32)[np.newaxis], max(values.shape) // 4, axis=0)
    if values.ndim != 3 or min(values.shape[1:]) < 8:
        raise InputError(
            f"The image has shape {values.shape}; give a grey volume whose slices have 8 x 8 pixels or more."
        )
    return np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)


def _project_phantom(phantom: Phantom, cone: ConeBeam, unit: float, progress: Progress) -> np.ndarray:
    """Return the phantom's exact cone-beam projections. `unit` is its half-width in voxels."""
    values = np.empty(cone.shape, np.float32)
    v, u = (
        np.indices(cone.detector_shape) - np.reshape([cone.center_row, cone.center], (2, 1, 1))
    ) * cone.pitch

    def measure(view: int, _: int) -> None:
        cos = np.cos(cone.angles[view])
        sin = np.sin(cone.angles[view])
        distance = cone.source_to_detector
        rays = np.stack([u * cos - distance * sin, u * sin + distance * cos, v])
        source = np.array([sin, -cos, 0]) * cone.source_to_axis / unit
        values[view] = unit * phantom.ray_integrals(source, rays / np.linalg.norm(rays, axis=0))

    run_chunks(measure, len(values), chunk=1, progress=progress)
    return values


def as_grey_image(image: ArrayLike) -> np.ndarray:
    """Return one grey 2D image as floats, with NaN as zero."""
    values = as_numbers(image, "the image")
    if values.ndim != 2 or min(values.shape) < 8:
        raise InputError(f"The image has shape {values.shape}; give one grey slice of at least 8 x 8 pixels.")
    return np.nan_to_num(values.astype(float), posinf=0, neginf=0)


def object_radius(image: np.ndarray) -> float:
    """Return how far from the center rays must reach: to the edge, or to the corners if the object does."""
    rows, columns = np.nonzero(np.abs(image) > 1e-3 * np.abs(image).max())
    reach = np.hypot(rows - (image.shape[0] - 1) / 2, columns - (image.shape[1] - 1) / 2).max(initial=0)
    return float(max(max(image.shape) / 2, math.ceil(reach)))


def trajectory(pattern: str, size: int, coverage: float) -> np.ndarray:
    """Return an (n, 2) trajectory for a matrix of `size`, with `coverage` of the samples that Nyquist asks for."""
    if pattern == "spiral":
        # The arms crowd to Nyquist's spacing at the center, which decides the image's level.
        radius = np.linspace(0, size / 2, 40 * size)
        spacing = 1 + (1 / coverage - 1) * np.minimum(4 * radius / size, 1)
        path = radius * np.exp(2j * np.pi * np.cumsum(radius[1] / spacing) / _SPIRAL_ARMS)
        length = np.concatenate([[0], np.cumsum(np.abs(np.diff(path)))])
        arm = np.interp(np.arange(0, length[-1], 0.6), length, path)
        k: np.ndarray = (
            np.outer(np.exp(2j * np.pi * np.arange(_SPIRAL_ARMS) / _SPIRAL_ARMS), arm).ravel() / size
        )
    elif pattern == "lissajous":
        frequency = max(2, round(coverage * size * np.pi / 4))
        time = np.linspace(0, 2 * np.pi, 4 * frequency * size, endpoint=False)
        k = 0.5 * (np.sin(frequency * time) + 1j * np.sin((frequency + 1) * time))
    else:
        spokes = max(1, round(coverage * size * np.pi / 2))
        step = np.pi / spokes if pattern == "radial" else np.pi * (5**0.5 - 1) / 2
        k = np.outer(np.exp(1j * step * np.arange(spokes)), np.arange(-size, size) / (2 * size)).ravel()
    return np.stack([k.real, k.imag], axis=1)
