"""CT in Python: slices, scattered lines, raw scans, stacks and cone beams."""

import numpy as np

from napari_reconstruct import algorithms

from . import _inputs as inputs
from ._inputs import FAN, add_noise, count_photons, spread_angles
from ._registry import case, variants

HALF_TURN, FULL_TURN = spread_angles(72), spread_angles(96, 360)


@variants("reconstruct_ct", method=("sirt",), expects="new")
@variants("reconstruct_ct", method=("auto", "kernel", "tv", "fbp", "art", "patch"), effort=("fast",))
@variants(
    "reconstruct_ct",
    {"method": "fbp", "filter": "ramp", "shape": (40, 56), "pixel_size": 0.9},
    {"method": "fbp", "filter": "hann", "uncertainty": True},
    {"method": "tv", "regularization": 0.002, "iterations": 40, "nonnegative": False, "margin": 0.2},
    {"method": "tv", "uncertainty": True},
    {"method": "art", "iterations": 3, "background": 0.01},
)
def reconstruct_sparse_scan(**options):
    angles = spread_angles(24)
    values = add_noise(inputs.scan_parallel(angles), 0.01)
    return algorithms.reconstruct_ct(values, algorithms.Lines.parallel(angles, 48), **options)


@variants(
    "reconstruct_ct scattered lines",
    {},
    {"effort": "fast"},
    {"method": "kernel", "solver": "dense", "kernel": "gaussian", "uncertainty": True},
    {"method": "kernel", "solver": "dense", "kernel": "inverse_multiquadric", "weighting": "one-sided"},
    {"method": "kernel", "solver": "grid", "kernel": "compact", "epsilon": 3, "nu": 1},
)
def reconstruct_scattered_lines(**options):
    offset, angle, values = inputs.scatter_lines(400)
    return algorithms.reconstruct_ct(values, algorithms.Lines(offset, angle), shape=32, **options)


@case("reconstruct_ct lines through points")
def reconstruct_chords():
    offset, angle, values = inputs.scatter_lines()
    normal = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    middle, along = offset[:, None] * normal, 30 * normal[:, ::-1] * [-1, 1]
    lines = algorithms.Lines.through(middle - along, middle + along)
    return {"lines": lines, "result": algorithms.reconstruct_ct(values, lines, shape=32, method="art")}


@variants("reconstruct_ct fan", {}, {"curved": True}, {"degrees": 220}, {"center": 8.0}, method=("tv",))
def reconstruct_fan(degrees=360, center=23.5, curved=False, **options):
    angles = spread_angles(120, degrees)
    lines = algorithms.Lines.fan(angles, 48, center=center, curved=curved, **FAN)
    values = add_noise(inputs.scan_fan(angles, center, curved=curved), 0.005)
    return algorithms.reconstruct_ct(values, lines, **options)


@variants("reconstruct_ct masked", method=("fbp", "tv"))
def reconstruct_masked(method):
    values = inputs.scan_parallel(HALF_TURN)
    values[5] = np.nan
    mask = inputs.scatter_holes(values.shape, 0.1)
    return algorithms.reconstruct_ct(
        values, algorithms.Lines.parallel(HALF_TURN, 48), mask=mask, method=method
    )


@variants("reconstruct_ct truncated", method=("fbp", "tv"))
def reconstruct_truncated(method):
    values = add_noise(inputs.scan_parallel(HALF_TURN)[:, 10:-10], 0.005)
    return algorithms.reconstruct_ct(values, algorithms.Lines.parallel(HALF_TURN, 28), method=method)


@case("reconstruct_ct parameters replayed")
def replay_parameters():
    offset, angle, values = inputs.scatter_lines()
    lines = algorithms.Lines(offset, angle)
    first = algorithms.reconstruct_ct(values, lines, shape=32, method="tv")
    return algorithms.reconstruct_ct(values, lines, **first.parameters)


@variants(
    "reconstruct_ct cone",
    {"method": "fbp"},
    {"method": "fbp", "slices": (3, 7), "uncertainty": True},
    {"method": "fbp", "tilt": 0.02},
    {"method": "tv", "shape": (8, 24, 24)},
    {"method": "patch", "shape": (8, 24, 24), "regularization": 0.002, "iterations": 3},
)
@variants("reconstruct_ct cone", expects="refusal", method=("kernel",))
def reconstruct_cone(tilt=0.0, **options):
    angles = spread_angles(60, 360)
    cone = algorithms.ConeBeam(angles, (16, 48), tilt=tilt, **FAN)
    return algorithms.reconstruct_ct(add_noise(inputs.scan_cone(angles), 0.005), cone, **options)


@variants("project and backproject", beam=("parallel", "fan", "cone"))
def project_and_backproject(beam):
    image = inputs.draw_balls((10, 30, 30) if beam == "cone" else (30, 34))
    if beam == "parallel":
        lines = algorithms.Lines.parallel(HALF_TURN, 48, pitch=0.8, center=22.2)
    elif beam == "fan":
        lines = algorithms.Lines.fan(FULL_TURN, 48, **FAN)
    else:
        lines = algorithms.ConeBeam(FULL_TURN[::4], (16, 48), center=22.8, center_row=6.5, tilt=0.03, **FAN)
    values = add_noise(np.ones(lines.shape), 1)
    return {
        "forward": algorithms.project(image, lines, pixel_size=1.1),
        "adjoint": algorithms.backproject(values, lines, image.shape, pixel_size=1.1),
    }


@case("attenuation and find_center")
def convert_and_centre():
    values = inputs.scan_parallel(HALF_TURN, center=25.3)
    flat = add_noise(np.full(48, 20_100.0), 50)
    return {
        "attenuation": algorithms.attenuation(count_photons(values) + 100, flat, 100),
        "center": algorithms.find_center(values, HALF_TURN),
    }


def prepare_and_reconstruct(sinogram, angles, **options):
    scan = algorithms.prepare_scan(sinogram, angles, **options)
    return {"scan": scan, "result": algorithms.reconstruct_ct(scan.values, scan.lines, method="fbp")}


@variants(
    "prepare_scan",
    {},
    {"flat": 20_000, "dark": 10},
    {"open_beam": 20_000, "stripes": False, "zingers": False, "blank_views": False, "drift": False},
    {"binning": 2, "pitch": 0.1, "clockwise": True},
    {"hardening": 0.2, "paganin": 1.5, "layers": False},
)
def prepare_dirty_scan(**options):
    counts = count_photons(inputs.scan_parallel(HALF_TURN, center=25.2)).astype(float)
    counts *= 1 + 0.05 * np.sin(np.arange(72) / 7)[:, None]
    counts[:, 17] *= 0.9
    counts[30, 20] = 60_000
    counts[50] = 20
    return prepare_and_reconstruct(counts, HALF_TURN, **options)


@case("prepare_scan stack of rows")
def prepare_rows():
    return algorithms.prepare_scan(count_photons(inputs.scan_rows(HALF_TURN)), HALF_TURN, flat=20_000)


@case("prepare_scan clockwise fan")
def prepare_clockwise_fan():
    return prepare_and_reconstruct(count_photons(inputs.scan_fan(-FULL_TURN, 24.6)), FULL_TURN, **FAN)


@case("prepare_scan cone")
def prepare_cone():
    counts = count_photons(inputs.scan_cone(FULL_TURN, center=24.4))
    return prepare_and_reconstruct(counts, FULL_TURN, flat=20_000, **FAN)


@variants("prepare_scan stack of fans", {}, {"rows": 8}, separate_fans=(True, False))
def prepare_fans(rows=32, **options):
    fans = np.stack(
        [inputs.scan_fan(FULL_TURN, height=height) for height in np.linspace(-14, 14, rows)], axis=1
    )
    return algorithms.prepare_scan(add_noise(fans, 0.003), FULL_TURN, **FAN, **options)


@variants(
    "reconstruct_ct wrong",
    {"center": 28.0},
    {"span": 360, "stated_span": 180},
    {"span": 100, "stated_span": 100},
    {"views": 5},
    expects="warning",
    damage=("counts", "transposed", "gap"),
)
def reconstruct_wrong_scan(views=48, span=180, stated_span=180, center=None, damage=None):
    values = add_noise(inputs.scan_parallel(spread_angles(views, span)), 0.003)
    if damage == "counts":
        values = count_photons(values)
    elif damage == "transposed":
        values = values.T
    elif damage == "gap":
        values[:, 20:28] = np.nan
    lines = algorithms.Lines.parallel(spread_angles(views, stated_span), 48, center=center)
    return algorithms.reconstruct_ct(values, lines, method="fbp")


@case("reconstruct_ct wrong sense of a fan", expects="warning")
def reconstruct_reversed_fan():
    lines = algorithms.Lines.fan(FULL_TURN, 48, **FAN)
    return algorithms.reconstruct_ct(inputs.scan_fan(-FULL_TURN), lines, method="fbp")


@case("reconstruct_ct wrong short cone scan", expects="warning")
def reconstruct_short_cone_scan():
    angles = spread_angles(40, 130)
    cone = algorithms.ConeBeam(angles, (16, 48), **FAN)
    return algorithms.reconstruct_ct(inputs.scan_cone(angles), cone, method="fbp")


@case("reconstruct_ct wrong degrees", expects="refusal", angles=np.degrees(HALF_TURN))
@case("reconstruct_ct wrong count of angles", expects="refusal", angles=HALF_TURN[:-3])
def reconstruct_with_angles(angles):
    return algorithms.reconstruct_ct(inputs.scan_parallel(HALF_TURN), algorithms.Lines.parallel(angles, 48))


@variants("solve", prior=("auto", "tv", "tikhonov", "patch"), expects="new")
@variants("solve", {"prior": "tv", "bounds": (0, None), "uncertainty": True}, expects="new")
def solve_sparse_scan(**options):
    angles = spread_angles(24)
    operator = algorithms.ray_transform(algorithms.Lines.parallel(angles, 48), 48)
    return algorithms.solve(operator, add_noise(inputs.scan_parallel(angles), 0.01), **options)
