"""A textured object and its samples, for the tests of MRI."""

import numpy as np
from scipy import ndimage

from tests.io.simulated_kspace import centred_fft


def head(shape=(48, 48), radii=(0.85, 0.7), seed=0):
    y, x = ((np.arange(n) - n // 2) / (n / 2) / radius for n, radius in zip(shape, radii, strict=True))
    folds = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 1.5)
    inside = np.hypot(y[:, None], x) < 1
    return ndimage.gaussian_filter((0.6 + 0.25 * np.tanh(2 * folds / folds.std())) * inside, 0.6)


def coil_maps(count, shape):
    """Loops round the object, with a root sum of squares of 1."""
    y, x = (np.indices(shape).T / shape * 2 - 1).T
    away = y + 1j * x - 1.2 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    maps = np.exp(1j * np.angle(away)) / (0.3 + np.abs(away) ** 2)
    return maps / np.linalg.norm(maps, axis=0)


def white(shape, seed=1):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def grid_of(image, coils=6, noise=0.005):
    """Return the coils' k-space, with this noise in each pixel."""
    spectra = centred_fft(coil_maps(coils, image.shape[-2:]) * image[..., None, :, :])
    return spectra + noise * np.prod(image.shape[-2:]) ** 0.5 * white(spectra.shape)


def lines(size, every, center):
    line = np.arange(size) - size // 2
    return (line % every == 0) | (np.abs(line + 0.5) < center / 2)


def spiral(arms, length, size, rests=False):
    """With `rests`, the arms start slowly, as real gradients do."""
    t = np.linspace(0, 1, length)
    t = np.where(t < 0.15, t**2 / 0.3, t - 0.075) / 0.925 if rests else np.sqrt(t)
    k = 0.5 * t * np.exp(2j * np.pi * (t * size / 2 + np.arange(arms)[:, None]) / arms)
    return np.stack([k.real.ravel(), k.imag.ravel()], axis=1)


def error(image, truth):
    return float(np.linalg.norm(np.abs(image) - np.abs(truth)) / np.linalg.norm(truth))
