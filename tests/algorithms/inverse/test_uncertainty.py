"""Uncertainty maps against the true error."""

import numpy as np
import pytest

from benchmarks.objects import cartesian, fine, integrals, samples_of, truth_of, turn
from benchmarks.trust import MAPPED, judged_map
from napari_reconstruct.algorithms import Lines, reconstruct_ct, reconstruct_mri
from tests.helpers import assert_cancels


@pytest.mark.parametrize(
    "name",
    ["CT, 20 views", "CT, 3,000 rays", "CT, complete, fbp", "MRI, 32 spokes", "Inpainting, 60% missing"],
)
def test_a_map_holds_the_errors_and_follows_them(name):
    within, _, inside_the_object = judged_map(MAPPED[name], "camera")
    assert 0.9 <= within <= 0.985
    assert inside_the_object > 0.5


@pytest.mark.parametrize("unit", [1e-12, 1.0])
@pytest.mark.parametrize("method", ["gridding", "iterative"])
def test_on_a_full_grid_the_map_is_the_noise(method, unit):
    k = cartesian(48)
    samples = unit * samples_of(fine("foam", 48), k, noise=0.2)
    result = reconstruct_mri(samples, k.reshape(-1, 2), shape=48, method=method, uncertainty=True)
    # Noise of s in each of n^2 samples is s / n in each pixel.
    assert np.median(result.maps["uncertainty"]) / unit == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize("unit", [1, 1e20])
def test_the_map_of_a_cut_off_scan_holds_the_error_of_its_level(unit):
    lines, image = Lines.parallel(turn(120), 48), fine("foam", 80)
    result = reconstruct_ct(unit * integrals(image, lines, 0.002), lines, uncertainty=True)
    error = np.abs(result.image / unit - truth_of(image)[16:-16, 16:-16])
    assert np.mean((error < 2 * result.maps["uncertainty"] / unit)[8:-8, 8:-8]) > 0.9


def test_each_frame_has_its_map_and_the_image_is_the_same():
    k = cartesian(24, centre=8, share=0.5)
    frames = np.stack([size * samples_of(fine("camera", 24), k, 2, 0.02) for size in (1, 0)])[::-1]
    plain, mapped = (
        reconstruct_mri(frames, k.reshape(-1, 2), shape=24, uncertainty=u) for u in (False, True)
    )
    np.testing.assert_array_equal(mapped.image, plain.image)
    assert not mapped.maps["uncertainty"][0].any()
    assert mapped.maps["uncertainty"][1].min() > 0
    assert_cancels(reconstruct_mri, frames[1], k.reshape(-1, 2), shape=24, uncertainty=True)
