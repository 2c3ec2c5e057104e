"""An object, coils and their samples, by NumPy's FFT or a direct sum."""

import h5py
import numpy as np
from scipy.io import savemat

from napari_reconstruct.algorithms.core import is_warning
from napari_reconstruct.algorithms.phantoms import PHANTOMS

SHAPE = (32, 40)
OBJECT = PHANTOMS["crescent"].image(SHAPE)


def coil_maps(count, shape=SHAPE):
    y, x = (np.indices(shape).T / shape - 0.5).T
    places = 0.6 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    maps = np.exp(-2 * np.abs(x + 1j * y - places) ** 2 + 2j * (x * places.real + y * places.imag))
    return maps / np.linalg.norm(maps, axis=0)


def centred_fft(images, ndim=2):
    axes = tuple(range(-ndim, 0))
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes), axes)


def golden_spokes(count, first=0, length=48):
    angles = (first + np.arange(count)) * np.pi * (5**0.5 - 1) / 2
    return (
        np.stack([np.cos(angles), np.sin(angles)], -1)[:, None] * (np.arange(length) / length - 0.5)[:, None]
    )


def summed(images, k):
    """Return the samples (..., *k.shape[:-1]) of images (..., rows, columns)."""
    rows, columns = (
        np.exp(-2j * np.pi * np.outer(k[..., i], np.arange(n) - n // 2))
        for i, n in enumerate(images.shape[-2:])
    )
    return ((rows @ images) * columns).sum(axis=-1).reshape(*images.shape[:-2], *k.shape[:-1])


def saved(path, **arrays):
    if path.suffix == ".mat":
        savemat(path, arrays)
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif path.suffix == ".npy":
        np.save(path, *arrays.values())
    else:
        (array,) = arrays.values()
        path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
        array.astype(np.complex64).ravel("F").tofile(path)
    return path


def assert_same(found, expected):
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def warns(kspace):
    return any(is_warning(note) for note in kspace.notes)


MAPS = coil_maps(4)
GRID = centred_fft(MAPS * OBJECT)
SPOKES = golden_spokes(21)
RADIAL = summed(MAPS * OBJECT, SPOKES)
DECAY = np.array([1, 0.7, 0.5, 0.3, 0.2])
