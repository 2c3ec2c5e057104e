"""Textured objects, and their measurements. Data are simulated on a grid twice as fine as the image's."""

import finufft
import numpy as np
import tifffile
from scipy import ndimage
from skimage import data
from skimage.transform import downscale_local_mean, resize

from napari_reconstruct.algorithms import LinearOperator, Lines, project
from napari_reconstruct.io import read_image

from .harness import DATA

OBJECTS = ("head", "skull", "camera", "gravel", "foam")


def fine(name, size):
    """Return the object on 2 * size pixels, from 0 to about 1, inside the inscribed disc."""
    n = 2 * size
    y, x = (np.indices((n, n)) - (n - 1) / 2) / (n / 2)
    if name == "foam":
        field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((n, n)), n / 70)
        image = (0.6 * (field > -0.7 * field.std()) + 0.4 * (field > 1.3 * field.std())) * (
            np.hypot(x, y) < 0.8
        )
    elif name in ("head", "skull"):
        plane = (
            np.pad(read_image(DATA / "images/chris_PD.nii.gz").data[:, :, 27], ((32, 33), (0, 0)))
            if name == "head"
            else tifffile.imread(DATA / "ct/head_volume.tif")[40]
        )
        image = resize(plane / plane.max(), (n, n), order=3)
    else:
        image = resize(getattr(data, name)() / 255, (n, n), order=3) * (np.hypot(x / 0.9, y / 0.75) < 1)
    return image * (np.hypot(x, y) < 0.97)


def truth_of(image):
    return downscale_local_mean(image, 2)


def psnr(image, truth, peak=None):
    return float(
        10 * np.log10((peak or float(truth.max())) ** 2 / np.mean((image - truth.astype(float)) ** 2))
    )


def integrals(image, lines, noise=0.0, seed=0):
    """Return line integrals in units of the coarse pixel, with Gaussian noise as a share of the largest."""
    values = project(image, Lines(2 * lines.offset, lines.angle)) / 2
    return values + np.random.default_rng(seed).normal(0, noise * values.max(), values.shape)


def turn(views, degrees=180):
    return np.radians(np.arange(views) * degrees / views)


def coil_maps(n, count):
    """Return loops around the object, with a root sum of squares of 1."""
    y, x = (np.indices((n, n)) - n // 2) / (n / 2)
    places = 1.3 * np.exp(2j * np.pi * (np.arange(count) + 0.3) / count)[:, None, None]
    maps = np.exp(1j * np.angle((x + 1j * y - places) / -places)) / (0.3 + np.abs(x + 1j * y - places) ** 2)
    return maps / np.linalg.norm(maps, axis=0) if count > 1 else np.ones((1, n, n))


def samples_of(image, k, coils=1, noise=0.0, seed=0):
    """Return (coils, n) samples at k, in cycles per coarse pixel. `noise` is that of a pixel in a full scan."""
    k = k.reshape(-1, 2)
    seen = np.ascontiguousarray(image * coil_maps(len(image), coils), complex)
    exact = (
        finufft.nufft2d2(*np.ascontiguousarray(np.pi * k.T), seen, isign=-1, eps=1e-6).reshape(coils, -1) / 4
    )
    exact *= np.exp(0.5j * np.pi * k.sum(axis=1))  # a coarse pixel's centre lies between two fine ones
    random = np.random.default_rng(seed)
    return exact + noise * len(image) / 2 * (random.normal(size=(*exact.shape, 2)) @ [1, 1j]) / 2**0.5


def radial(spokes, length, golden=False):
    angles = np.arange(spokes) * np.pi * ((5**0.5 - 1) / 2 if golden else 1 / spokes)
    return (
        np.stack([np.cos(angles), np.sin(angles)], axis=-1)[:, None]
        * (np.arange(length) / length - 0.5)[:, None]
    )


def spiral(arms, size, gap=1.0):
    """Return interleaves whose turns lie `gap` grid steps apart."""
    count = int(2 * size**2 / arms / gap)
    t = np.sqrt(np.arange(count) / count)
    k = 0.5 * t * np.exp(2j * np.pi * (t * size / 2 / arms / gap + np.arange(arms)[:, None] / arms))
    return np.stack([k.real, k.imag], axis=-1)


def cartesian(size, every=1, centre=0, share=None):
    """Return every so many lines, or a random `share` that thins outwards, and the central ones."""
    line = np.arange(size) - size // 2
    taken = line % every == 0
    if share is not None:
        weights = 1 / (1 + (line / (size / 6)) ** 2)
        taken = np.isin(
            line, np.random.default_rng(0).choice(line, int(share * size), False, weights / weights.sum())
        )
    taken |= np.abs(line + 0.5) < centre / 2
    return np.stack(np.meshgrid(line[taken], line, indexing="ij"), axis=-1) / size


class Pair(LinearOperator):
    def __init__(self, forward, adjoint):
        self._forward, self._adjoint = forward, adjoint

    def forward(self, image):
        return self._forward(image)

    def adjoint(self, data):
        return self._adjoint(data)
