"""Objects and their measurements, from closed forms and seeded noise."""

import numpy as np
from skimage import data

# x, y, z and radius as fractions of the field's half width, and attenuation. There is no symmetry, so a flip shows.
_BALLS = (
    (0.03, -0.02, 0.0, 0.75, 0.02),
    (0.3, 0.2, 0.05, 0.2, 0.02),
    (-0.3, 0.1, -0.15, 0.16, -0.012),
    (0.0, -0.4, 0.12, 0.12, 0.03),
)
FAN = {"source_to_axis": 90.0, "source_to_detector": 180.0, "pitch": 2.0}


def add_noise(values, sigma, seed=0):
    random = np.random.default_rng(seed)
    noise = random.normal(0, sigma, np.shape(values))
    if np.iscomplexobj(values):
        noise = noise + 1j * random.normal(0, sigma, np.shape(values))
    return values + noise


def count_photons(attenuation, open_beam=20_000):
    return np.random.default_rng(0).poisson(open_beam * np.exp(-attenuation)).astype(np.uint16)


def spread_angles(count, degrees=180):
    return np.radians(np.arange(count) * degrees / count)


def integrate_lines(offset, angle, height=0.0, half_width=24):
    """Return the line integrals in one plane of the balls."""
    total = 0.0
    for *lengths, attenuation in _BALLS:
        x, y, z, radius = np.multiply(lengths, half_width)
        squared = (offset - x * np.cos(angle) - y * np.sin(angle)) ** 2 + (height - z) ** 2
        total = total + 2 * attenuation * np.sqrt(np.maximum(radius**2 - squared, 0))
    return total


def scan_parallel(angles, center=23.5, height=0.0):
    return integrate_lines(np.arange(48) - center, angles[:, None], height)


def scan_rows(angles, rows=6, center=24.7):
    return np.stack([scan_parallel(angles, center, height) for height in np.linspace(-5, 5, rows)], axis=1)


def scan_fan(angles, center=23.5, height=0.0, curved=False):
    fan_angle = (np.arange(48) - center) * FAN["pitch"] / FAN["source_to_detector"]
    if not curved:
        fan_angle = np.arctan(fan_angle)
    return integrate_lines(FAN["source_to_axis"] * np.sin(fan_angle), angles[:, None] - fan_angle, height)


def scan_cone(angles, rows=16, center=23.5):
    """Return projections (view, row, pixel) of the balls, with the distances of `FAN`."""
    u = (np.arange(48) - center) * FAN["pitch"]
    v = (np.arange(rows)[:, None] - (rows - 1) / 2) * FAN["pitch"]
    depth = FAN["source_to_detector"]
    cosine, sine = np.cos(angles)[:, None, None], np.sin(angles)[:, None, None]
    total = 0.0
    for *lengths, attenuation in _BALLS:
        x, y, z, radius = np.multiply(lengths, 24)
        across = x * cosine + y * sine
        along = FAN["source_to_axis"] + y * cosine - x * sine
        nearest = (across * u + along * depth + z * v) ** 2 / (u**2 + v**2 + depth**2)
        squared = across**2 + along**2 + z**2 - nearest
        total = total + 2 * attenuation * np.sqrt(np.maximum(radius**2 - squared, 0))
    return total


def scatter_lines(count=600):
    """Return offsets, angles and line integrals."""
    random = np.random.default_rng(0)
    offset, angle = random.uniform(-24, 24, count), random.uniform(0, np.pi, count)
    return offset, angle, add_noise(integrate_lines(offset, angle), 0.003)


def draw_balls(shape=(32, 32), height=0.0):
    """Return a plane of the balls, or a volume. The largest has the value 1."""
    *depth, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    z = depth[0] if depth else height
    return sum(
        50 * level * ((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < r**2) for a, b, c, r, level in _BALLS
    )


def make_coil_maps(count=4, shape=(32, 32), turn=0.0):
    *_, y, x = np.meshgrid(*(np.linspace(-0.5, 0.5, n) for n in shape), indexing="ij")
    places = 0.6 * np.exp(1j * (turn + 2 * np.pi * np.arange(count) / count))
    maps = np.stack(
        [np.exp(-2 * np.abs(x + 1j * y - p) ** 2 + 2j * (x * p.real + y * p.imag + p.real)) for p in places]
    )
    return maps / np.linalg.norm(maps, axis=0)


def scan_grid(images, ndim=2, sigma=0.2):
    axes = tuple(range(-ndim, 0))
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes), axes)
    return add_noise(kspace, sigma).astype(np.complex64)


def undersample(grid, step=2, centre=12, first=0):
    """Keep every `step`-th row, and those of the centre."""
    rows = np.arange(grid.shape[-2])
    kept = (rows % step == first) | (np.abs(rows - len(rows) // 2 + 0.5) < centre / 2)
    return grid * kept[:, None]


def make_spokes(count=52, length=64, delay=0.0):
    """Return golden-angle spokes (count * length, 2), in cycles per pixel."""
    angles = np.arange(count) * np.pi * (np.sqrt(5) - 1) / 2
    k = np.outer(np.exp(1j * angles), (np.arange(length) + delay) / length - 0.5).ravel()
    return np.stack([k.real, k.imag], axis=1)


def make_spiral(arms=6, length=300):
    radius = np.linspace(0, 0.5, length)
    k = (radius * np.exp(2j * np.pi * (radius * 36 + np.arange(arms)[:, None]) / arms)).ravel()
    return np.stack([k.real, k.imag], axis=1)


def scan_trajectory(images, trajectory, sigma=0.2):
    """Return the samples of images (..., rows, columns), by the direct sum."""
    rows, columns = (
        np.exp(-2j * np.pi * np.outer(trajectory[:, axis], np.arange(n) - n // 2))
        for axis, n in enumerate(images.shape[-2:])
    )
    return add_noise(((rows @ images) * columns).sum(axis=-1), sigma).astype(np.complex64)


def crop_photograph(shape=(56, 64), shift=0):
    return data.camera()[100:, 200 + shift :][: shape[0], : shape[1]].astype(np.float32)


def crop_colour():
    return data.astronaut()[80:176:2, 170:282:2]


def make_movie(frames=5, sigma=12):
    movie = np.stack([crop_photograph((40, 48), shift) for shift in range(frames)])
    return add_noise(movie, sigma).astype(np.float32)


def draw_spots(shape=(72, 80), count=14):
    """Return bright spots on an uneven background."""
    y, x = np.indices(shape)
    places = np.random.default_rng(0).uniform(6, np.subtract(shape, 6), (count, 2))
    spots = sum(300 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 8) for row, column in places)
    return add_noise(spots + 100 + 40 * np.sin(x / 30) + 0.5 * y, 3).astype(np.float32)


def scatter_holes(shape, fraction=0.3):
    return np.random.default_rng(1).random(shape) < fraction


def scatter_points(count=80, ndim=2):
    points = np.random.default_rng(0).uniform(0, 10, (count, ndim))
    return points, add_noise(np.sin(points[:, 0] / 2) + np.cos(points[:, -1] / 3) + 2, 0.02)
