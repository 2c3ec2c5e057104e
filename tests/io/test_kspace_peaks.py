import numpy as np
import pytest

from napari_reconstruct.io.infer._kspace_axes import find_coil_axis, match_layout
from napari_reconstruct.io.infer._kspace_sources import find_grid_axes, find_peaks
from tests.io.simulated_kspace import DECAY, GRID, RADIAL, SPOKES


def test_only_the_axes_of_a_grid_peak():
    peaks = find_peaks(DECAY[:, None, None, None] * GRID)
    assert {axis: peak.position for axis, peak in peaks.items()} == {2: 16, 3: 20}
    assert find_grid_axes(find_peaks(np.fft.ifftshift(GRID, (1, 2)))) == [1, 2]
    assert find_grid_axes(find_peaks(RADIAL)) == []


@pytest.mark.parametrize("unit", [1, 2 * np.pi, 250])
def test_coils_are_found_in_any_unit(unit):
    samples = RADIAL.reshape(4, 1, -1) * DECAY[:, None]
    assert find_coil_axis(samples, unit * SPOKES.reshape(-1, 2)) == (0, True)


def test_one_word_may_stand_for_several_axes_of_samples():
    assert match_layout("frames, channel, sample", (5, 4, 76, 96)) == [["frame", "coil", "sample", "sample"]]
    assert match_layout("CYX", (1, 4, 8, 1, 8)) == [["coil", "sample", "sample"]]
    assert match_layout("CYX", (5, 4, 8, 8)) == []
