"""The projector for many lines is the plain one."""

import numpy as np
from hypothesis import given, settings, strategies as st

from napari_reconstruct.algorithms.core import single_threaded
from napari_reconstruct.algorithms.ct.geometry._grid import Grid
from napari_reconstruct.algorithms.ct.geometry._projector import Projector
from napari_reconstruct.algorithms.ct.geometry._ray_operator import RayPackets


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(1, 150),
    st.integers(1, 150),
    st.sampled_from([1, 4, 8, 180, None]),
    st.sampled_from([1, 1e-25, 1e25]),
)
def test_ray_packets_give_the_plain_projectors_sums_on_any_grid_and_any_threads(rows, columns, views, scale):
    random = np.random.default_rng(rows)
    # Some lines graze the image or miss it, and few views put many along the axes and the diagonals.
    angles = random.uniform(-7, 7, 2000) if views is None else random.integers(0, views, 2000) * np.pi / views
    offsets = np.round(random.uniform(-0.8, 0.8, 2000) * max(rows, columns) * 4) / 4
    plain = Projector(offsets, angles, Grid((rows, columns), 1.0))
    packets = RayPackets(plain)
    image, values = (scale * random.normal(1, 1, shape) for shape in ((rows, columns), 2000))
    for name, given_array in (("forward", image), ("adjoint", values)):
        expected, found = (
            getattr(plain, name)(given_array),
            getattr(packets, name)(given_array.astype(np.float32)),
        )
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * np.abs(expected).max())
        with single_threaded():
            np.testing.assert_array_equal(getattr(packets, name)(given_array.astype(np.float32)), found)
