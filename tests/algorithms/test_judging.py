import numpy as np
import pytest
from skimage import data, metrics

from napari_reconstruct.algorithms import InputError, compare
from napari_reconstruct.algorithms.ct import rank_ct
from napari_reconstruct.algorithms.designs import simulate_scan
from napari_reconstruct.algorithms.inpainting import rank_inpainting
from napari_reconstruct.algorithms.mri import rank_mri
from tests.helpers import photograph, rmse


@pytest.mark.parametrize(("truth", "channel_axis"), [(photograph(), None), (data.astronaut()[:50, :60], -1)])
def test_measures_match_scikit_image_and_do_not_wrap(truth, channel_axis):
    image = np.roll(truth, 1, axis=0)
    scores = compare(image, truth)
    assert scores["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(truth, image))
    assert scores["ssim"] == pytest.approx(
        metrics.structural_similarity(truth, image, channel_axis=channel_axis)
    )
    assert scores["max_abs"] == np.abs(image.astype(int) - truth).max()


def test_a_region_and_nan_limit_the_pixels():
    scores = compare([1.0, 5.0, np.nan, 90.0], [0.0, 2.0, 3.0, 10.0], region=[1, 1, 1, 0])
    assert (scores["mean_abs"], scores["mean_square"], scores["max_abs"]) == (2, 5, 3)
    assert scores["psnr"] == pytest.approx(10 * np.log10(100 / 5))


@pytest.mark.parametrize(("image", "region"), [(np.ones(3), None), (np.ones(4), np.zeros(4))])
def test_other_shapes_and_empty_regions_are_refused(image, region):
    with pytest.raises(InputError):
        compare(image, np.ones(4), region=region)


@pytest.mark.parametrize(
    ("options", "rank"),
    [
        ({"size": 48, "rays": 600}, lambda scan: rank_ct(scan.values, scan.lines, shape=48, pixel_size=1)),
        (
            {"size": 48, "pattern": "radial", "coverage": 0.2},
            lambda scan: rank_mri(scan.values, scan.trajectory, shape=48),
        ),
        (
            {"image": photograph(), "pattern": "missing pixels", "damage": 0.6},
            lambda scan: rank_inpainting(scan.values, scan.mask),
        ),
    ],
    ids=["rays", "k-space", "holes"],
)
def test_the_method_ranked_first_has_about_the_best_image(options, rank):
    scan = simulate_scan(phantom="crescent", **options)
    errors = [rmse(result.image, scan.truth) for result in rank(scan)]
    assert errors[0] < 1.1 * min(errors) < max(errors)
