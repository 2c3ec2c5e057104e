"""What several test files share."""

import json
import shlex
import sys

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, filters, measure

from napari_reconstruct.algorithms import Lines
from napari_reconstruct.cli._main import run
from napari_reconstruct.io import Recipe

MAIN = [sys.executable, "-c", "from napari_reconstruct.cli._main import main; main()"]


def command(text):
    return run(shlex.split(text))


def rmse(a, b):
    return float(np.sqrt(np.mean(np.abs(np.asarray(a, complex) - b) ** 2)))


def scattered(count, seed=0, arc=np.pi):
    random = np.random.default_rng(seed)
    return Lines(random.uniform(-1, 1, count), random.uniform(0, arc, count))


def disc(lines, radius, x=0.0, y=0.0, value=1.0):
    """Return the exact line integrals of a disc."""
    distance = lines.offset - x * np.cos(lines.angle) - y * np.sin(lines.angle)
    return 2 * value * np.sqrt(np.maximum(radius**2 - distance**2, 0))


def turn(views, arc=np.pi):
    return np.arange(views) * arc / views


def spokes(count, length):
    """Return a radial trajectory in cycles per pixel."""
    k = np.outer(np.exp(1j * turn(count)), np.arange(length) / length - 0.5).ravel()
    return np.stack([k.real, k.imag], axis=1)


def dft(image, k):
    """Return the samples of an image by the contract's sum."""
    index = np.argwhere(image != 0)
    return np.exp(-2j * np.pi * k @ (index - np.array(image.shape) // 2).T) @ image[tuple(index.T)]


def photograph(size=96):
    return data.camera()[90 : 90 + size, 190 : 190 + size]


def holes_in(image):
    """Count the holes of a bright object."""
    solid = ndimage.binary_opening(image > filters.threshold_otsu(image))
    holes = measure.regionprops(measure.label(ndimage.binary_fill_holes(solid) & ~solid))
    return sum(hole.area > image.size / 1000 for hole in holes)


def assert_repeats(function, result, *inputs):
    """Check that the parameters, after a trip through JSON, give the image again."""
    again = function(*inputs, **json.loads(json.dumps(result.parameters, allow_nan=False)))
    np.testing.assert_array_equal(again.image, result.image)


def assert_cancels(function, *inputs, **options):
    """Check that progress rises from 0 to 1, and that raising from it ends the work."""
    seen = []
    function(*inputs, **options, progress=seen.append)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)
    # How many reports there are depends on how the threads share the chunks, so a fraction marks the middle.
    middle, raised = seen[len(seen) // 2], []

    def interrupt(fraction):
        if fraction >= middle:
            raised.append(fraction)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        function(*inputs, **options, progress=interrupt)
    assert len(raised) == 1


def codes_of(notes):
    return [note.code for note in notes]


def read_back(recipe):
    """Return the recipe as reading gives it, which migrates an old one."""
    return Recipe.from_record(recipe.to_record())
