"""Cone beams, against closed forms for balls and bells."""

import os
import subprocess
import sys

import dask.array
import numpy as np
import pytest
from hypothesis import given, strategies as st

from benchmarks.objects import psnr, turn
from benchmarks.volumes import cone_around, depth_in, of_balls, sparse_scan, through_balls
from napari_reconstruct.algorithms import ConeBeam, InputError, Lines, backproject, project, reconstruct_ct
from napari_reconstruct.algorithms.ct.cone import _fdk, _volume
from tests.helpers import assert_cancels, assert_repeats, codes_of, rmse

BALLS = [(14, 0, 0, 5, 1), (-4, 10, 15, 6, 2), (-6, -9, -11, 8, 0.5)]
FULL = turn(120, 360)


def readings(volume, voxel=1.0):
    return [volume[depth_in(volume.shape, ball, voxel) > 1.5 * voxel].mean() / ball[4] for ball in BALLS]


@pytest.mark.parametrize(("pitch", "tilt"), [(2, 0), (2, 0.1), (0.8, 0), (5, -0.02)])
def test_a_bell_projects_as_its_closed_form(pitch, tilt):
    cone = cone_around(
        40,
        [0.3, 1, 2.5, 4, 5.5],
        1.5,
        detector=(30, 36),
        pitch=pitch,
        tilt=tilt,
        center=16.2,
        center_row=13.4,
    )
    # A ball of a huge radius r gives the rays' distance d from its middle, by its chord 2 sqrt(r^2 - d^2).
    distances = 60**2 - (through_balls(cone, [(3, -2, 2.5, 60, 1)]).astype(float) / 2) ** 2
    bell = np.exp(-(depth_in((38, 40, 44), (3, -2, 2.5, 0)) ** 2) / 32)
    exact = (32 * np.pi) ** 0.5 * np.exp(-distances / 32)
    assert rmse(project(bell, cone), exact) < 0.015 * rmse(exact, 0)


@given(
    st.tuples(*[st.integers(1, 20)] * 3),
    st.tuples(st.integers(1, 40), st.integers(1, 12)),
    st.floats(0.3, 8),
    st.sampled_from([0, 0.05, -0.4]),
    st.floats(3, 100),
    st.floats(-10, 30),
)
def test_backproject_is_the_adjoint(shape, detector, pitch, tilt, distance, row):
    random = np.random.default_rng(0)
    far = {"source_to_axis": distance, "source_to_detector": 2 * distance}
    cone = ConeBeam(random.uniform(0, 7, 4), detector, pitch=pitch, tilt=tilt, center_row=row, **far)
    volume, values = random.normal(size=shape), random.normal(size=cone.shape)
    made = project(volume, cone)
    assert np.vdot(made, values) == pytest.approx(
        np.vdot(volume, backproject(values, cone, shape)), abs=2e-5 * np.linalg.norm(made) + 1e-9
    )


def test_the_middle_row_is_a_fan():
    volume, far = (
        np.random.default_rng(0).random((7, 20, 24)),
        {"source_to_axis": 50, "source_to_detector": 90},
    )
    cone, fan = (
        ConeBeam(FULL, (5, 30), pitch=1.7, center=13, **far),
        Lines.fan(FULL, 30, pitch=1.7, center=13, **far),
    )
    np.testing.assert_allclose(project(volume, cone)[:, 2], project(volume[3], fan), atol=1e-4)


@pytest.mark.parametrize("processor", ["haswell", "x86-64"])
def test_other_processors_pick_the_same_entries(processor):
    from numba.core.codegen import get_host_cpu_features

    if "+avx2" not in get_host_cpu_features():
        pytest.skip("this processor cannot stand in for the others")
    code = """
import numba, numpy as np
from napari_reconstruct.algorithms.simd import IS_REFERENCE, load, picked, store
assert not IS_REFERENCE
@numba.njit
def pick(table, places): store(places, 0, picked(load(table, 0), load(table, 16), load(places, 0)))
table, places = np.random.default_rng(0).random((2, 32), np.float32) * 32
expected = table[places[:16].astype(int)]
pick(table, places)
assert (places[:16] == expected).all()
"""
    settings = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": "+avx2" * (processor == "haswell")}
    assert subprocess.run([sys.executable, "-c", code], env=os.environ | settings).returncode == 0


@pytest.mark.parametrize(
    ("angles", "geometry"),
    [
        (FULL, {}),
        (np.radians(np.arange(30, 235, 2)), {}),
        (FULL, {"detector": (48, 32), "center": 7.3}),
        (FULL, {"tilt": 0.04, "center": 22, "center_row": 25.2}),
        (np.r_[-FULL, -FULL[:40], 2 * np.pi], {}),
    ],
    ids=["full", "short", "offset", "tilted", "repeats"],
)
def test_fdk_reads_balls_within_2_percent(angles, geometry):
    cone = cone_around(48, angles, 4, **geometry)
    result = reconstruct_ct(through_balls(cone, BALLS), cone)
    assert (result.parameters["method"], result.parameters["pixel_size"], result.warnings) == ("fbp", 1, ())
    np.testing.assert_allclose(readings(result.image), 1, atol=0.02)
    assert rmse(result.image, of_balls(result.image.shape, BALLS)) < 0.03


@pytest.mark.parametrize(
    ("shape", "expected", "voxel"),
    [(24, (24,) * 3, 2), ((16, 16), (16,) * 3, 3), ((90, 96, 96), (90, 96, 96), 0.5)],
)
def test_a_shape_spans_the_detector(shape, expected, voxel):
    cone = cone_around(48, FULL)
    volume = reconstruct_ct(through_balls(cone, BALLS), cone, shape=shape, method="fbp").image
    assert volume.shape == expected
    assert rmse(volume, of_balls(expected, BALLS, voxel)) < 0.035


def test_a_long_wide_cylinder_keeps_its_value_to_the_last_slice():
    cone = cone_around(32, FULL)
    chords = 2 * np.sqrt(
        np.maximum(
            24**2 - Lines.fan(0, 32, source_to_axis=96, source_to_detector=192, pitch=2).offset ** 2, 0
        )
    )
    v, u = (np.indices((32, 32)) - 15.5) * 2
    result = reconstruct_ct(np.broadcast_to(chords * np.hypot(1, v / np.hypot(192, u)), cone.shape), cone)
    np.testing.assert_allclose(result.image[:, 12:20, 12:20], 1, atol=0.08)
    assert "axial-truncation" in codes_of(result.notes)


def test_slabs_bands_and_lazy_values_give_the_same_volume(monkeypatch):
    cone = cone_around(48, FULL, tilt=0.02)
    values = through_balls(cone, BALLS)
    whole = reconstruct_ct(values, cone)
    assert_repeats(reconstruct_ct, whole, values, cone)
    monkeypatch.setattr(_volume, "_MAX_DIRECT_VOXELS", 1)
    monkeypatch.setattr(_fdk, "BAND_BYTES", 4 * 120 * 48 * 7)
    np.testing.assert_allclose(
        reconstruct_ct(dask.array.from_array(values), cone).image, whole.image, atol=1e-5
    )
    np.testing.assert_allclose(
        reconstruct_ct(values, cone, slices=(30, 33)).image, whole.image[30:33], atol=1e-5
    )


def test_masked_rays_and_views_have_no_say():
    cone = cone_around(48, FULL)
    values = through_balls(cone, BALLS)
    mask = np.random.default_rng(0).random(values.shape) < 0.01
    mask[7], mask[:, 30] = True, True
    volume = reconstruct_ct(np.where(mask, 1e6, values), cone, mask=mask, method="fbp").image
    np.testing.assert_allclose(readings(volume), 1, atol=0.03)


def test_a_prior_gains_4_db_on_few_views_in_one_slab_or_several(monkeypatch):
    values, cone, truth = sparse_scan("foam", 40, 24)
    direct, fitted = (reconstruct_ct(values, cone, method=method) for method in ("fbp", "auto"))
    assert psnr(fitted.image, truth) > psnr(direct.image, truth) + 4
    assert_repeats(reconstruct_ct, fitted, values, cone)
    monkeypatch.setattr(_volume, "_MAX_ITERATIVE_VOXELS", 1)
    assert (
        psnr(reconstruct_ct(values, cone, **fitted.parameters).image, truth) > psnr(fitted.image, truth) - 0.3
    )


@pytest.mark.parametrize("method", ["fbp", "tv"])
def test_most_errors_lie_within_twice_the_uncertainty(method):
    values, cone, truth = sparse_scan("soft", 32, 30, noise=0.01)
    result = reconstruct_ct(values, cone, method=method, uncertainty=True)
    inside, errors = truth > 0.1, np.abs(result.image - truth)
    assert np.mean((errors < 2 * result.maps["uncertainty"])[inside]) > 0.75
    assert np.median(result.maps["uncertainty"][inside]) < 4 * np.median(errors[inside])


def test_a_wrong_axis_and_a_wide_cone_warn():
    values = through_balls(cone_around(48, FULL), BALLS)
    assert "`center`" in reconstruct_ct(values, cone_around(48, FULL, center=26.5)).warnings[0]
    wide = cone_around(48, FULL, 1.2)
    assert reconstruct_ct(through_balls(wide, BALLS), wide).warnings[0].code == "wide-cone-angle"


def test_lacking_rows_and_too_short_a_turn_warn():
    cone = cone_around(48, FULL)
    mask = np.broadcast_to((np.arange(48) >= 36)[:, np.newaxis], (48, 48))
    assert "slices 36 to 47" in reconstruct_ct(through_balls(cone, BALLS), cone, mask=mask).warnings[0]
    half = cone_around(48, turn(90))
    assert (
        "turns by 180 degrees" in reconstruct_ct(through_balls(half, BALLS), half, method="fbp").warnings[0]
    )


def test_it_can_be_cancelled():
    cone = cone_around(32, FULL)
    assert_cancels(reconstruct_ct, through_balls(cone, BALLS), cone)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda values: values.swapaxes(0, 1), {}, "in that order"),
        (lambda values: np.stack([values] * 2), {}, "one scan at a time"),
        (lambda values: values * np.nan, {}, "usable"),
        (np.copy, {"method": "kernel"}, "takes single slices"),
        (np.copy, {"slices": (50, 60)}, "run from 0 to 15"),
        (np.copy, {"shape": 10**5}, "memory"),
    ],
)
def test_what_cannot_be_done_is_refused(change, options, words):
    cone = cone_around(16, FULL)
    with pytest.raises(InputError, match=words):
        reconstruct_ct(change(np.ones(cone.shape)), cone, **options)
