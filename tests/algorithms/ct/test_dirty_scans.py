"""Raw scans with what spoils real ones, beside their clean twins."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import fft, ndimage

from benchmarks.objects import turn
from benchmarks.scans import counted, dirty_scans, judged, picture_of, porous, through_discs
from benchmarks.volumes import cone_around, of_balls, through_balls
from napari_reconstruct.algorithms import ConeBeam, Lines, find_center, prepare_scan, reconstruct_ct
from tests.helpers import rmse

FAN = {"source_to_axis": 200, "source_to_detector": 400, "pitch": 2}
RANDOM = np.random.default_rng(0)
# A round outline, which looks the same at any tilt, and grains in it.
GRAINY = [
    (1, 0, 0, 26, 0.02),
    *((*RANDOM.uniform(-14, 14, 3), RANDOM.uniform(1.5, 3), 0.04) for _ in range(40)),
]


@pytest.mark.parametrize("name", dirty_scans())
def test_a_dirty_scan_is_as_good_as_its_twin_or_names_the_cause(name):
    ratio, warnings = judged(twins := dirty_scans()[name]())
    if twins.cause:
        assert twins.cause in " ".join(warnings)
    else:
        assert ratio < 1.15
        assert [warning for warning in warnings if warning.code != "missing-wedge"] == []


@given(
    st.integers(0, 1000), st.sampled_from([40, 180]), st.sampled_from([180, 360]), st.sampled_from([500, 1e5])
)
def test_a_clean_scan_keeps_its_rays(seed, views, degrees, photons):
    counts = counted(through_discs(Lines.parallel(turn(views, degrees), 128), porous(50, 20, seed)), photons)
    scan = prepare_scan(counts, turn(views, degrees), flat=photons, stripes=False)
    np.testing.assert_allclose(scan.values, np.log(photons / counts), atol=1e-5)
    assert (scan.parameters["center"], scan.warnings) == (pytest.approx(63.5, abs=0.3), ())


@pytest.mark.parametrize(
    ("degrees", "radius", "fan", "spoil"),
    [
        (np.arange(0, 180, 0.5), 150, {}, 0),
        (np.arange(0, 180, 3), 45, {}, np.linspace(-0.5, 1, 128) ** 2 / 5),
        (np.arange(-60, 61, 3), 40, {}, 0.3 / np.cos(np.radians(np.arange(-60, 61, 3)))[:, np.newaxis]),
        (np.arange(300) * 7.31 + 9000, 55, {}, 0),
        (np.arange(0, 215), 120, FAN, 0),
        (-np.arange(0, 190), 50, FAN, 0),
        (np.arange(0, 360, 9), 50, FAN, 0),
    ],
    ids=[
        "cut-off",
        "fading-beam",
        "film",
        "many-turns",
        "short-fan-cut-off",
        "short-fan-clockwise",
        "sparse-fan",
    ],
)
def test_the_axis_is_found_in_spite_of(degrees, radius, fan, spoil):
    lines = (Lines.fan if fan else Lines.parallel)(np.radians(degrees), 128, center=67.3, **fan)
    values = np.log(1e5 / counted(through_discs(lines, porous(radius)) + spoil, 1e5))
    angles = np.radians(np.abs(degrees) if fan else degrees)
    scan = prepare_scan(values, angles, signal="attenuation", **fan)
    assert scan.parameters["center"] == pytest.approx(67.3, abs=0.3)
    assert scan.parameters["clockwise"] == (degrees[1] < degrees[0])
    if not fan:
        assert find_center(values, angles) == pytest.approx(67.3, abs=0.3)


def test_an_axis_that_the_views_do_not_show_or_that_lies_off_the_detector_warns():
    values = through_discs(Lines.parallel(turn(90), 64), porous(25))
    scan = prepare_scan(values, np.radians(turn(90)))
    assert 0 < scan.parameters["center"] < 63
    assert "rotation axis" in scan.warnings[0]
    assert prepare_scan(values, turn(90), center=320).warnings[0].code == "center-off-detector"


@pytest.mark.parametrize(
    ("angles", "distance", "degrees"),
    [(turn(120, 360), 4, 1.5), (-turn(110, 205), 4, -1), (turn(180), 1e4, 2), (turn(120, 360), 4, 0)],
    ids=["cone", "short-clockwise", "parallel", "upright"],
)
def test_the_tilt_is_found_and_undone(angles, distance, degrees):
    cone = cone_around(64, angles, distance, center=33.2, tilt=np.radians(degrees))
    far = {"source_to_axis": 256, "source_to_detector": 512, "pitch": 2} if distance == 4 else {}
    counts, truth = counted(through_balls(cone, GRAINY), 1e5), of_balls((64,) * 3, GRAINY)
    scan = prepare_scan(counts, np.abs(angles), flat=1e5, **far)
    assert isinstance(scan.lines, ConeBeam if far else Lines)
    assert np.degrees(scan.parameters["tilt"]) == pytest.approx(degrees, abs=0.3 * bool(degrees))
    assert scan.parameters["center"] == pytest.approx(33.2, abs=0.1)
    result = reconstruct_ct(scan.values, scan.lines, method="fbp")
    assert scan.warnings + result.warnings == ()
    assert rmse(result.image, truth) < 0.14 * rmse(truth, 0)
    np.testing.assert_array_equal(
        prepare_scan(counts, np.abs(angles), flat=1e5, **scan.parameters).values, scan.values
    )


def test_skipped_rows_are_sheared_and_empty_ones_do_not_vote():
    rows = [
        through_discs(Lines.parallel(turn(100), 96, center=44 + 0.8 * row), porous(35)) for row in range(12)
    ]
    counts = counted(np.stack(rows, axis=1) * (np.arange(12) < 5)[:, np.newaxis])
    scan = prepare_scan(counts, turn(100), flat=1e4)
    assert (scan.parameters["tilt"], scan.parameters["shear"]) == (0, pytest.approx(0.8, abs=0.03))
    result, truth = reconstruct_ct(scan.values, scan.lines, method="fbp"), picture_of(porous(35), 96)
    assert max(rmse(image, truth) for image in result.image[:5]) < 0.12 * rmse(truth, 0)
    assert result.scores["residual"] < 0.05


def test_a_specimen_in_a_wide_tube_is_not_inverted():
    lines = Lines.parallel(turn(180), 128)
    values = through_discs(lines, [(0, 0, 75, 0.04), (0, 0, 67, -0.04), (10, 5, 15, 0.008)])
    for raw, signal in ((values, "attenuation"), (1e4 * np.exp(-values), "counts")):
        scan = prepare_scan(raw, turn(180))
        assert scan.parameters["signal"] == signal
        assert scan.notes[0].code == "signal-inferred"
    assert reconstruct_ct(values, lines).warnings == ()


def test_a_slab_tells_its_signal_by_growing_thicker():
    tilts = np.radians(np.arange(-60, 61, 3))
    lines = Lines.parallel(tilts, 96)
    grains = through_discs(lines, [(x, 5 * np.sin(x), 4, 0.025) for x in np.linspace(-110, 110, 15)])
    assert (
        prepare_scan(counted(grains + 0.24 / np.cos(lines.angle), 3000), tilts).parameters["signal"]
        == "counts"
    )
    assert prepare_scan(2 / np.cos(lines.angle) - grains, tilts).parameters["signal"] == "attenuation"


def test_other_rows_tell_layers_from_stripes_and_one_row_warns():
    wound = [(0, 0, r, 0.01 * (-1) ** i) for i, r in enumerate(range(52, 8, -4))]
    values = through_discs(Lines.parallel(turn(180), 128), wound)
    counts = counted(values[:, np.newaxis] + np.random.default_rng(1).normal(0, 0.02, (7, 128)), 1e5)
    scan = prepare_scan(counts, turn(180), flat=1e5)
    assert scan.warnings == ()
    assert rmse(scan.values[3], values) < 0.012
    assert rmse(prepare_scan(counts, turn(180), flat=1e5, layers=False).values[3], values) > 0.02
    assert prepare_scan(counts[:, 3], turn(180), flat=1e5).warnings[0].code == "layers-or-stripes"


def test_layers_that_no_opposite_ray_can_check_warn():
    wound = [(0, 0, r, 0.01 * (-1) ** i) for i, r in enumerate(range(100, 30, -4))]
    counts = counted(through_discs(Lines.parallel(turn(180, 360), 140, center=20), wound), 1e5)
    assert prepare_scan(counts, turn(180, 360), flat=1e5, center=20).warnings[0].code == "stripes-or-layers"


def test_the_hardening_that_is_advised_levels_the_object():
    twins = dirty_scans()["a hardened beam"]()
    (warning,) = prepare_scan(twins.dirty, twins.angles, flat=1e4).warnings
    scan = prepare_scan(twins.dirty, twins.angles, flat=1e4, hardening=float(warning.split()[-1][:-1]))
    image, solid = (
        reconstruct_ct(scan.values, scan.lines, method="fbp").image,
        np.isclose(picture_of(twins.discs), 0.006),
    )
    radius = np.hypot(*(np.indices(image.shape) - 127.5))
    assert np.median(image[solid & (radius < 30)]) == pytest.approx(
        np.median(image[solid & (radius > 85)]), rel=0.04
    )
    assert scan.warnings == ()


def test_paganin_undoes_the_fringes_of_the_transport_equation():
    cone = cone_around(64, turn(8), 1e4)
    values = through_balls(cone, GRAINY)
    squares = np.add.outer(*[(2 * np.sin(np.pi * fft.fftfreq(64))) ** 2] * 2)
    fringed = fft.ifft2(fft.fft2(np.exp(-values)) * (1 + 0.8**2 * squares)).real
    retrieved = prepare_scan(fringed, turn(8), flat=1, center=31.5, tilt=0, paganin=0.8, zingers=False).values
    assert rmse(retrieved.swapaxes(0, 1), values) < 0.02 * rmse(-np.log(fringed), values)


def test_binning_keeps_lengths_and_counts_the_detectors_own_cells():
    cone = cone_around(64, turn(90, 360), center=33.2)
    scan = prepare_scan(
        counted(through_balls(cone, GRAINY)),
        cone.angles,
        flat=1e4,
        binning=2,
        pitch=2,
        source_to_axis=192,
        source_to_detector=384,
    )
    assert (scan.values.shape, scan.parameters["center"]) == ((90, 32, 32), pytest.approx(33.2, abs=0.15))
    volume = reconstruct_ct(scan.values, scan.lines, method="fbp").image
    assert rmse(volume, of_balls((64,) * 3, GRAINY).reshape((32, 2) * 3).mean(axis=(1, 3, 5))) < 0.0015


def error_of(counts, angles, discs, **options):
    scan = prepare_scan(counts, angles, **options)
    result = reconstruct_ct(scan.values, scan.lines, method="fbp", filter="ramp", shape=128, pixel_size=1)
    return rmse(result.image, picture_of(discs, 128)), scan.warnings + result.warnings


def with_hits(counts, rate, views=1, cells=1):
    hits = np.random.default_rng(2).random(counts.shape) < rate
    return np.where(ndimage.maximum_filter(hits, (views, cells)), 65535, counts)


@pytest.mark.parametrize(
    ("spoil", "options"),
    [
        (lambda counts: with_hits(counts, 0.02), {"flat": 1e4}),
        (lambda counts: with_hits(counts, 1e-3, cells=5), {"flat": 1e4}),
        (lambda counts: with_hits(counts, 1e-3, views=2), {"flat": 1e4}),
        (lambda counts: np.where(np.isin(np.arange(128), [50, 51, 90]), 65535, counts), {"flat": 1e4}),
        (lambda counts: np.where(np.abs(np.arange(128) - 64) > 59, counts // 100, counts), {}),
    ],
    ids=["many-zingers", "long-zingers", "zingers-twice", "stuck-cells", "shadows"],
)
def test_a_faulty_detector_costs_little(spoil, options):
    counts = counted(through_discs(Lines.parallel(turn(180), 128, center=65.2), porous(48)))
    error, warnings = error_of(spoil(counts), turn(180), porous(48), **options)
    assert error < 1.25 * error_of(counts, turn(180), porous(48), flat=1e4)[0]
    assert warnings == ()


@pytest.mark.parametrize(
    "discs",
    [
        [(x, 10, 1.5, 0.05) for x in range(-40, 40)],
        [(3, 2, 50, 0.1), (3, 2, 48, -0.1)],
        [(0, 1, r, 0.01 * (-1) ** i) for i, r in enumerate(range(56, 8, -4))],
    ],
    ids=["foil", "tube", "layers-off-the-axis"],
)
def test_stripe_removal_spares_sharp_edges(discs):
    counts = counted(through_discs(Lines.parallel(turn(180), 128, center=65.3), discs), 5e4)
    untouched = error_of(counts, turn(180), discs, flat=5e4, center=65.3, stripes=False)[0]
    assert error_of(counts, turn(180), discs, flat=5e4)[0] < 1.2 * untouched


def test_a_drift_without_air_is_named():
    values = through_discs(Lines.parallel(turn(180, 360), 128), porous(130, 100))
    warnings = error_of(
        counted(values + np.linspace(0, 0.2, 180)[:, np.newaxis]), turn(180, 360), porous(130), flat=1e4
    )[1]
    assert "drifting beam" in warnings[0]


@pytest.mark.parametrize("cells", [64, 130, 300])
@pytest.mark.parametrize("is_long", [False, True])
def test_hardening_is_named_at_any_size(cells, is_long):
    places = np.linspace(-0.25, 0.25, 5) * cells if is_long else [2]
    discs = [(x, 0, (0.06 if is_long else 0.4) * cells, 3 / cells) for x in places]
    values = through_discs(Lines.parallel(turn(120), cells), discs)
    assert prepare_scan(counted(values, 1e5), turn(120), flat=1e5).warnings == ()
    hardened = -np.log((np.exp(-1.7 * values) + np.exp(-0.5 * values)) / 2)
    assert prepare_scan(counted(hardened, 1e5), turn(120), flat=1e5).warnings[0].code == "beam-hardening"


@pytest.mark.parametrize("sense", [1, -1])
def test_a_cone_tells_its_sense_with_nothing_in_its_plane(sense):
    cone = cone_around(64, sense * turn(100, 360), 2.5)
    values = through_balls(cone, [(9, 4, 15, 8, 0.04), (-11, 3, -15, 7, 0.04)])
    far = {"source_to_axis": 160, "source_to_detector": 320, "pitch": 2}
    assert prepare_scan(counted(values), turn(100, 360), flat=1e4, **far).parameters["clockwise"] == (
        sense < 0
    )
    assert (
        "`clockwise`" in reconstruct_ct(values, cone_around(64, -cone.angles, 2.5), method="fbp").warnings[0]
    )
