"""The method patch of CT and MRI, and when auto takes it. Data come from a grid twice as fine."""

import numpy as np
import pytest

from benchmarks.objects import fine, integrals, radial, samples_of, truth_of, turn
from napari_reconstruct.algorithms import Lines, reconstruct_ct, reconstruct_mri
from napari_reconstruct.algorithms.ct._slice import SliceProblem
from napari_reconstruct.algorithms.ct.geometry._grid import Grid
from napari_reconstruct.algorithms.ct.methods._patch import weight_by_photon_counts
from napari_reconstruct.algorithms.phantoms import PHANTOMS
from napari_reconstruct.io import Recipe, Scan
from napari_reconstruct.jobs import OPERATIONS, ct_job, run
from tests.helpers import assert_cancels, assert_repeats, dft, rmse

N = 96
PHOTO = fine("camera", N)
FULL = Lines.parallel(turn(120), N)
K = radial(24, 2 * N).reshape(-1, 2)


def test_a_complete_noisy_scan_gets_patch_which_beats_tv_and_fbp():
    values, truth = integrals(PHOTO, FULL, 0.02), truth_of(PHOTO)
    result = reconstruct_ct(values, FULL)
    tv, fbp = (rmse(reconstruct_ct(values, FULL, method=method).image, truth) for method in ("tv", "fbp"))
    assert result.parameters["method"] == "patch" and not result.warnings
    assert rmse(result.image, truth) < 0.98 * min(tv, fbp)
    assert_repeats(reconstruct_ct, result, values, FULL)
    assert reconstruct_ct(values, FULL, effort="fast").parameters["method"] == "fbp"
    assert reconstruct_ct(integrals(PHOTO, FULL, 0.001), FULL).parameters["method"] == "fbp"


def test_a_recipe_of_format_1_still_chooses_among_its_own_methods():
    old = OPERATIONS["reconstruct_ct"].check(Recipe.from_record({"format": 1, "operation": "reconstruct_ct"}))
    for lines, method in ((FULL, "fbp"), (Lines.parallel(turn(30), N), "tv")):
        outcome = run(ct_job(Scan(integrals(PHOTO, lines, 0.02)[:, None], lines.angle[:, 0]), old))
        assert (outcome.recipe.parameters["method"], outcome.recipe.format) == (method, Recipe.format)


@pytest.mark.parametrize("coils", [1, 4])
def test_undersampled_mri_of_a_texture_gets_patch_which_beats_tv(coils):
    gravel = fine("gravel", N)
    samples = samples_of(gravel * np.exp(1j * np.linspace(-2, 2, 2 * N)), K, coils, 0.01)
    result, tv = (reconstruct_mri(samples, K, shape=N, method=method) for method in ("auto", "tv"))
    assert result.parameters["method"] == "patch"
    assert rmse(np.abs(result.image), truth_of(gravel)) < 0.95 * rmse(np.abs(tv.image), truth_of(gravel))
    assert_repeats(reconstruct_mri, result, samples, K)


def test_mri_in_three_dimensions_and_at_any_scale():
    random = np.random.default_rng(0)
    ball = 1.0 * (np.linalg.norm(np.indices((16, 16, 16)) - 8, axis=0) < 5)
    k = np.clip(random.normal(0, 0.2, (1500, 3)), -0.49, 0.49)
    for scale in (1, 1e-15):
        image = reconstruct_mri(scale * dft(ball, k), k, shape=16, method="patch").image
        assert rmse(image / scale, ball) < 0.08
    assert_cancels(reconstruct_mri, dft(ball, k), k, shape=16, method="patch", regularization=0.01)


@pytest.mark.parametrize("name", PHANTOMS)
def test_phantoms_keep_tv(name):
    image, lines = PHANTOMS[name].image((2 * N, 2 * N)), Lines.parallel(turn(24), N)
    assert reconstruct_ct(integrals(image, lines, 0.002), lines).parameters["method"] == "tv"
    assert reconstruct_mri(samples_of(image, K, noise=0.01), K, shape=N).parameters["method"] == "tv"


@pytest.mark.parametrize("unit", [1, 1000])
def test_rays_are_weighed_by_their_counts_only_if_their_noise_is_that_of_photons(unit):
    clean, random = integrals(PHOTO, FULL), np.random.default_rng(0)
    scale = 4 / clean.max()
    image = (unit * scale * N / 2 * truth_of(PHOTO)).astype(np.float32)

    def weights(values):
        return weight_by_photon_counts(
            SliceProblem(unit * values, FULL, None, Grid((N, N), 1.0)).problem(0), image
        ).data_weights

    inside = (scale * clean).ravel() > 1
    counted = weights(-np.log(random.poisson(2000 * np.exp(-scale * clean)) / 2000))
    assert np.polyfit((scale * clean).ravel()[inside], np.log(counted[inside]), 1)[0] == pytest.approx(
        -0.7, abs=0.12
    )
    np.testing.assert_allclose(weights(scale * clean + random.normal(0, 0.1, clean.shape)), 1, atol=0.05)


def test_a_faint_lesion_survives_as_well_as_under_tv():
    lesion = 0.08 * (np.hypot(*(np.indices(PHOTO.shape) - np.reshape([60, 150], (2, 1, 1)))) < 7)
    inside, lines, kept = truth_of(lesion) > 0.07, Lines.parallel(turn(30), N), {}
    for method in ("tv", "patch"):
        with_it = reconstruct_ct(integrals(PHOTO + lesion, lines, 0.002), lines, method=method)
        without = reconstruct_ct(integrals(PHOTO, lines, 0.002), lines, **with_it.parameters)
        kept[method] = (with_it.image - without.image)[inside].mean() / 0.08
    assert kept["patch"] > max(0.5, kept["tv"] - 0.05)


@pytest.mark.parametrize(("name", "warns"), [("gravel", True), ("camera", False)])
def test_texture_that_the_rays_do_not_resolve_warns(name, warns):
    lines = Lines.parallel(turn(20), 128)
    result = reconstruct_ct(integrals(fine(name, 128), lines, 0.002), lines, method="patch")
    assert any(warning.code == "texture-unconfirmed" for warning in result.warnings) == warns


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_ct_in_any_unit(unit):
    lines = Lines.parallel(turn(20), 48)
    values = integrals(fine("camera", 48), lines, 0.005)
    plain, scaled = (reconstruct_ct(factor * values, lines, method="patch").image for factor in (1, unit))
    assert rmse(scaled / unit, plain) < 0.01


@pytest.mark.parametrize("photons", [30, 100])
def test_very_few_photons_do_not_drive_the_weight_away(photons):
    image = PHANTOMS["bulls_eye"].image((2 * N, 2 * N)) / N
    counts = np.random.default_rng(0).poisson(photons * np.exp(-integrals(image, FULL)))
    values = -np.log(np.maximum(counts, 0.5) / photons)
    patch, tv = (rmse(reconstruct_ct(values, FULL, method=m).image, truth_of(image)) for m in ("patch", "tv"))
    assert patch < 1.25 * tv
