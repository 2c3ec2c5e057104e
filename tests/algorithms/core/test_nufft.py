import numpy as np
import pytest

from napari_reconstruct.algorithms.core import Nufft, make_spreader


@pytest.mark.parametrize("shape", [(256, 512), (256, 100)])
def test_spreading_gives_finuffts_own_image(shape):
    random = np.random.default_rng(0)
    k, samples = random.uniform(-0.7, 0.7, (500, 2)), random.normal(size=(500, 2)) @ [1, 1j]
    expected = Nufft(k, shape, alone=True, oversampling=2.0).spread(samples)
    np.testing.assert_allclose(make_spreader(k, shape)(samples), expected, atol=1e-5 * np.abs(expected).max())
