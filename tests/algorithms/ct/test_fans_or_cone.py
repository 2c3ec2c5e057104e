"""A stack with source distances, of which nobody said whether it is a cone beam or a fan beam for each row."""

import numpy as np
import pytest

from benchmarks.volumes import through_balls
from napari_reconstruct.algorithms import ConeBeam, Lines, prepare_scan, reconstruct_ct
from napari_reconstruct.io import Recipe, Scan
from napari_reconstruct.jobs import ct_job, run
from tests.helpers import command, disc, turn

DISTANCES = {"source_to_axis": 60.0, "source_to_detector": 120.0}
ANGLES = turn(60, 2 * np.pi)
FLAGS = "--angles 0:360 --source-to-axis 60 --source-to-detector 120 --shape 24,24"


def fans(levels, angles=ANGLES, noise=0.0):
    """Return the sinograms of a disc, which has its own level in each slice, as rows."""
    one = disc(Lines.fan(angles, 48, **DISTANCES), 4, x=6)
    stack = one[:, np.newaxis] * np.reshape(levels, (-1, 1))
    return stack + np.random.default_rng(0).normal(0, noise, stack.shape)


def about_fans(notes):
    return [note for note in notes if "separate_fans" in note]


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("angles", [ANGLES, turn(50, np.radians(220))], ids=["full", "short"])
@pytest.mark.parametrize("count", [3, 16, 101])
def test_unrelated_slices_each_keep_their_level(count, angles, noise):
    levels = np.random.default_rng(1).uniform(0.02, 0.1, count)
    scan = prepare_scan(fans(levels, angles, noise), angles, **DISTANCES)
    assert scan.parameters["separate_fans"] is True
    assert count == 3 or not about_fans(scan.warnings)
    volume = reconstruct_ct(scan.values, scan.lines, method="fbp", shape=24, pixel_size=1).image
    np.testing.assert_allclose(volume[:, 10:14, 16:20].mean(axis=(1, 2)), levels, atol=0.004)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("arc", [360, 220, 180])
def test_a_cone_beam_stays_one_without_a_warning(arc, noise):
    balls = [(4, 0, 0, 3, 0.1), (-2, 4, 6, 3, 0.2), (-3, -4, -5, 4, 0.05)]
    cone = ConeBeam(turn(60, np.radians(arc)), (48, 48), **DISTANCES)
    values = through_balls(cone, balls) + np.random.default_rng(0).normal(0, noise, cone.shape)
    scan = prepare_scan(values, cone.angles, **DISTANCES)
    assert isinstance(scan.lines, ConeBeam)
    result = reconstruct_ct(scan.values, scan.lines, method="fbp")
    assert not about_fans(scan.warnings + result.warnings)


@pytest.mark.parametrize("method", ["fbp", "art"])
def test_the_command_gives_a_slice_for_each_fan_and_so_does_its_recipe(here, method):
    levels = np.arange(16) % 2 * 0.1
    np.save("stack.npy", fans(levels))
    assert command(f"ct stack.npy -o out.npy {FLAGS} --method {method} --save-recipe recipe.json") == 0
    assert command("ct stack.npy -o again.npy --recipe recipe.json") == 0
    np.testing.assert_allclose(np.load("out.npy")[:, 10:14, 16:20].mean(axis=(1, 2)), levels, atol=0.01)
    np.testing.assert_array_equal(np.load("again.npy"), np.load("out.npy"))


@pytest.mark.parametrize("count", [2, 3, 4, 7])
def test_a_few_slices_that_are_nearly_alike_stay_fans(count):
    scan = prepare_scan(fans(np.linspace(0.09, 0.1, count)), ANGLES, **DISTANCES)
    assert scan.values.shape == (count, 60, 48)


def test_where_both_fit_it_warns_only_if_rows_are_merged():
    scan = prepare_scan(fans([0.1] * 16), ANGLES, **DISTANCES)
    same, merged = (reconstruct_ct(scan.values, scan.lines, method="fbp", shape=n) for n in (None, (24, 24)))
    assert (len(same.image), len(about_fans(scan.warnings + same.warnings))) == (16, 0)
    assert (len(merged.image), len(about_fans(merged.warnings))) == (8, 1)


@pytest.mark.parametrize(("distance", "warns"), [(30.0, True), (300.0, False)])
def test_a_ball_on_the_axis_fits_both_and_warns_where_the_cone_is_wide(distance, warns):
    distances = {"source_to_axis": distance, "source_to_detector": 2 * distance}
    values = through_balls(ConeBeam(ANGLES, (48, 48), **distances), [(0, 0, 0, 9, 0.05)])
    scan = prepare_scan(values, ANGLES, **distances)
    assert isinstance(scan.lines, ConeBeam)
    assert bool(about_fans(scan.warnings)) == warns


def test_what_is_stated_is_obeyed():
    stack = fans(np.arange(16) % 2 * 0.1)
    for stated in ({"separate_fans": False}, {"center_row": 7.5}):
        assert isinstance(prepare_scan(stack, ANGLES, **DISTANCES, **stated).lines, ConeBeam)
    from_a_scanner = Scan(stack, ANGLES, preparation=DISTANCES)
    outcome = run(ct_job(from_a_scanner, Recipe("reconstruct_ct", {"method": "fbp"})))
    assert outcome.recipe.preparation["separate_fans"] is False
