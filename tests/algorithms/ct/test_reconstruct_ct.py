import numpy as np
import pytest
from scipy import ndimage
from skimage.transform import iradon

from napari_reconstruct.algorithms import InputError, Lines, reconstruct_ct
from napari_reconstruct.algorithms.phantoms import PHANTOMS
from tests.helpers import assert_cancels, assert_repeats, codes_of, disc, rmse, scattered, turn

METHODS = ["fbp", "kernel", "tv", "art"]
GRID = {"shape": 64, "pixel_size": 2 / 64}
FAN = {"source_to_axis": 100, "source_to_detector": 150, "pitch": 1.5}


def exact(name, lines):
    return PHANTOMS[name].line_integrals(lines.offset, lines.angle)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("views", "pixel_size"), [(12, 0.2), (60, 0.5)])
def test_a_disc_keeps_its_attenuation(method, views, pixel_size):
    lines = Lines.parallel(turn(views), 48, pitch=0.3)
    image = reconstruct_ct(disc(lines, 4, value=0.5), lines, method=method, pixel_size=pixel_size).image
    middle, reach = len(image) // 2, round(2 / pixel_size)
    assert image[middle - reach : middle + reach, middle - reach : middle + reach].mean() == pytest.approx(
        0.5, rel=0.03
    )


@pytest.mark.parametrize(
    "lines",
    [
        Lines.parallel(turn(90), 64),
        Lines.parallel(turn(90), 65, center=27.3),
        Lines.parallel(np.linspace(0, 2 * np.pi, 121), 64),
        Lines.parallel(np.r_[turn(90), [0.3] * 40], 64),
        Lines.parallel(np.r_[turn(120, np.pi / 2), np.pi / 2 + turn(40, np.pi / 2)], 64),
        Lines.parallel(5 + np.arange(233) * np.pi * (5**0.5 - 1) / 2, 64),
        Lines.parallel(-turn(90), 64)[:, ::-1],
        Lines.parallel(turn(181, 2 * np.pi), 40, center=8.2),
        Lines.fan(turn(180, 2 * np.pi), 70, **FAN),
        Lines.fan(turn(180, 2 * np.pi), 70, **FAN, curved=True),
        Lines.fan(1 + turn(120, np.pi + 0.75), 70, **FAN),
    ],
    ids=[
        "half",
        "off-centre",
        "both-ends",
        "repeats",
        "uneven",
        "golden",
        "reversed",
        "far-off",
        "fan",
        "curved",
        "short",
    ],
)
def test_fbp_puts_a_disc_in_its_place(lines):
    result = reconstruct_ct(disc(lines, 9, x=10, y=5), lines, shape=(64, 61), pixel_size=1)
    assert result.parameters["method"] == "fbp"
    distance = np.hypot(*(np.indices((64, 61)) - np.array([31.5 - 5, 30 + 10])[:, None, None]))
    np.testing.assert_allclose(ndimage.center_of_mass(result.image * (distance < 12)), (26.5, 40), atol=0.1)
    np.testing.assert_allclose(result.image[distance < 6], 1, atol=0.03)
    assert rmse(result.image[distance > 12], 0) < 0.025


@pytest.mark.parametrize("window", ["ramp", "shepp-logan", "hann"])
def test_fbp_agrees_with_scikit_image(window):
    lines = Lines.parallel(turn(150), 101)
    values = 50 * PHANTOMS["shepp_logan"].line_integrals(lines.offset / 50, lines.angle)
    ours = reconstruct_ct(values, lines, method="fbp", filter=window).image
    assert rmse(ours, iradon(values.T, np.degrees(turn(150)), filter_name=window)) < 0.02


def test_the_kernel_method_beats_the_papers_table():
    lines = scattered(2000)
    image = reconstruct_ct(exact("crescent", lines), lines, method="kernel", **GRID).image
    assert rmse(image, PHANTOMS["crescent"].image((64, 64))) < 0.6 * 0.15


def test_the_dense_and_the_grid_form_give_one_image():
    lines, fixed = scattered(1500), {"method": "kernel", "epsilon": 20, "nu": 1.5, "regularization": 1e-3}
    dense, grid = (
        reconstruct_ct(exact("crescent", lines), lines, solver=s, **fixed, **GRID).image
        for s in ("dense", "grid")
    )
    assert rmse(dense, grid) < 0.015


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "compact"},
        {"kernel": "inverse_multiquadric"},
        {"kernel": "gaussian", "weighting": "one-sided"},
    ],
)
def test_the_papers_other_forms_work_untuned(options):
    lines = Lines.parallel(turn(20), 31, pitch=1 / 15)
    image = reconstruct_ct(exact("crescent", lines), lines, method="kernel", **options, **GRID).image
    assert rmse(image, PHANTOMS["crescent"].image((64, 64))) < 0.11


def test_auto_takes_tv_for_edges_and_the_kernel_for_smooth_objects():
    lines = scattered(800)
    assert reconstruct_ct(exact("bulls_eye", lines), lines, **GRID).parameters["method"] == "tv"
    bell = reconstruct_ct(
        np.sqrt(np.pi / 9) * np.exp(-9 * (lines.offset - 0.1 * np.cos(lines.angle)) ** 2), lines, **GRID
    )
    assert bell.parameters["method"] == "kernel"
    assert bell.image.max() == pytest.approx(1, abs=0.02)


def test_tv_finds_a_faint_negative_part_in_few_clean_views():
    lines = Lines.parallel(turn(30), 96, pitch=2 / 96)
    apart = lines.offset - 0.7 * np.cos(lines.angle) - 0.3 * np.sin(lines.angle)
    values = exact("crescent", lines) - 0.6 * np.sqrt(np.maximum(0.15**2 - apart**2, 0))
    assert reconstruct_ct(values, lines, method="tv", shape=96).image.min() == pytest.approx(-0.3, abs=0.1)


def test_tv_goes_negative_only_if_the_data_do():
    lines = scattered(1500)
    result = reconstruct_ct(disc(lines, 0.7) + disc(lines, 0.25, value=-2), lines, method="tv", **GRID)
    assert result.image[32, 32] == pytest.approx(-1, abs=0.1)
    assert reconstruct_ct(disc(lines, 0.7), lines, method="tv", **GRID).image.min() == 0


@pytest.mark.parametrize("method", METHODS)
def test_masked_rays_have_no_influence_and_parameters_repeat(method):
    lines = Lines.parallel(turn(24), 32)
    values, mask = disc(lines, 8, x=3).astype(np.float32), np.zeros(lines.shape, bool)
    mask[5:8, 10:14] = mask[20] = True
    values.flags.writeable = False
    result = reconstruct_ct(np.where(mask, 1e9, values).astype(np.float32), lines, mask=mask, method=method)
    assert result.image.dtype == np.float32
    assert "44 rays" in result.notes[0]
    assert_repeats(reconstruct_ct, result, np.where(mask, np.nan, values), lines)
    assert_cancels(reconstruct_ct, values, lines, method=method)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_image_follows_the_values_scale(scale):
    lines = scattered(400)
    one, scaled = (reconstruct_ct(s * exact("crescent", lines), lines, **GRID).image for s in (1, scale))
    assert rmse(scaled / scale, one) < 0.01


def test_a_stack_shares_its_parameters():
    lines = scattered(300)
    stack = np.stack([disc(lines, r) for r in (0.3, 0.5, 0.7)])
    result = reconstruct_ct(stack, lines, shape=32)
    np.testing.assert_array_equal(result.image[0], reconstruct_ct(stack[0], lines, **result.parameters).image)


@pytest.mark.parametrize("method", ["fbp", "tv"])
def test_an_offset_a_wide_object_and_a_small_field_keep_the_level(method):
    lines = Lines.parallel(turn(60), 48)
    shifted = reconstruct_ct(disc(lines, 12) + 5, lines, method=method)
    wide = reconstruct_ct(disc(lines, 30), lines, method=method)
    part = reconstruct_ct(disc(lines, 20), lines, method=method, shape=16, pixel_size=1)
    assert shifted.notes[0].code == "offset-subtracted"
    assert wide.notes[0].code == "truncated-projections"
    assert shifted.image[18:30, 18:30].mean() == pytest.approx(1, abs=0.03)
    assert wide.image[18:30, 18:30].mean() == pytest.approx(1, abs=0.08)
    np.testing.assert_allclose(part.image, 1, atol=0.05)


def test_the_uncertainty_is_high_where_rays_are_lacking():
    lines = scattered(2500)
    lines = lines[np.abs(lines.offset - 0.4 * np.cos(lines.angle)) > 0.15]
    doubt = reconstruct_ct(exact("bulls_eye", lines), lines, uncertainty=True, **GRID).maps["uncertainty"]
    assert doubt[32, 45] > 2 * doubt[32, 19] > 0


def test_data_that_do_not_fit_are_noted():
    lines = Lines.parallel(turn(90), 64)
    off_axis = disc(Lines.parallel(turn(90), 64, center=36), 8, x=9)
    assert "axis near pixel 36.0" in " ".join(reconstruct_ct(off_axis, lines).notes)
    assert "counts-not-attenuation" in codes_of(
        reconstruct_ct(1000 * np.exp(-disc(lines, 20) / 40), lines).notes
    )
    shuffled = np.random.default_rng(0).permutation(disc(scattered(400), 0.5))
    assert "Poor fit" in " ".join(reconstruct_ct(shuffled, scattered(400), shape=32).notes)


@pytest.mark.parametrize(
    ("values", "lines", "options", "words"),
    [
        (np.ones((90, 8)), Lines.parallel(np.arange(0, 180, 2), 8), {}, "look like degrees"),
        (np.ones(500), scattered(500, arc=180), {}, "look like degrees"),
        (np.ones((9, 8)), Lines.parallel(np.zeros(9), 8), {}, "All angles are equal"),
        (np.ones((8, 9)), Lines.parallel(turn(9), 8), {}, "transpose"),
        (np.ones(50), scattered(50), {"method": "fbp"}, "scattered lines"),
        (np.full(50, np.nan), scattered(50), {}, "usable"),
        (np.ones(50), scattered(50), {"shape": (100_000, 100_000)}, "memory"),
    ],
)
def test_bad_input_names_its_cause(values, lines, options, words):
    with pytest.raises(InputError, match=words):
        reconstruct_ct(values, lines, **options)
