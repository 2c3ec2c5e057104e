"""Set-ups that are right, and ones with a slip or with too little data. Each is a name and a function to a Result."""

from functools import partial

import numpy as np

from napari_reconstruct.algorithms import Lines, prepare_scan, reconstruct_ct, reconstruct_mri
from napari_reconstruct.io import read_kspace, read_scan

from .harness import DATA
from .objects import cartesian, fine, integrals, radial, samples_of, spiral, turn

N = 128
FAN = {"source_to_axis": 200.0, "source_to_detector": 400.0, "pitch": 2.2}


def scan(
    name, views=180, degrees=180, noise=0.002, cells=N, axis=0.0, fan=None, told=None, change=None, **said
):
    """Scan an object, and reconstruct it as if it spanned `told` degrees and had the geometry that is `said`."""
    center, angles = (cells - 1) / 2 + axis, turn(views, degrees)
    lines = (
        Lines.fan(angles, cells, center=center, **fan)
        if fan
        else Lines.parallel(angles, cells, center=center)
    )
    values = integrals(fine(name, N), lines, noise)
    values = change(values) if change else values
    method = said.pop("method", "auto")
    prepared = prepare_scan(
        values, turn(len(values), told or degrees), **{"signal": "attenuation"} | (fan or {}) | said
    )
    return reconstruct_ct(prepared.values, prepared.lines, method=method)


def rays(name, count, noise=0.002, change=lambda lines: lines, arc=np.pi, shuffled=False):
    random = np.random.default_rng(1)
    lines = Lines(random.uniform(-N / 2, N / 2, count), random.uniform(0, arc, count))
    values = integrals(fine(name, N), lines, noise)
    return reconstruct_ct(
        random.permutation(values) if shuffled else values, change(lines), shape=N, pixel_size=1
    )


def scan_file(name, angles=None, row=None, every=1, stretch=1, change=None, method="fbp", **said):
    found = read_scan(DATA / "ct" / name, angles=angles, endpoint=True)
    values, flat, dark = (
        part if part is None or row is None else part[..., row, :]
        for part in (found.projections, found.flat, found.dark)
    )
    values = change(values) if change else values
    prepared = prepare_scan(
        values[::every], stretch * found.angles[::every], flat=flat, dark=dark, **found.preparation | said
    )
    return reconstruct_ct(prepared.values, prepared.lines, method=method, shape=200)


def kspace(name, k, coils=1, noise=0.01, told=None, change=None, **options):
    values = samples_of(fine(name, N), k, coils, noise).reshape(coils, *k.shape[:-1])
    values = change(values) if change else values
    return reconstruct_mri(
        values.reshape(coils, -1), (k if told is None else told).reshape(-1, 2), **{"shape": N} | options
    )


def kspace_file(name, change=None, **options):
    found = read_kspace(DATA / "mri" / name)
    samples = change(found.samples) if change else found.samples
    return reconstruct_mri(samples, found.trajectory, weights=found.weights, **found.options | options)


def shuffled(values, axis=0):
    return np.random.default_rng(0).permutation(values, axis)


def zigzag(values):
    return np.where(np.arange(values.shape[1])[:, None] % 2, values[..., ::-1], values)


def transposed(rows):
    return lambda samples: (
        samples.reshape(len(samples), rows, -1).transpose(0, 2, 1).reshape(len(samples), -1)
    )


NEUTRON = partial(scan_file, "sinogram_360_neutron_image.tif", "0:360")
TOOTH, HTC = partial(scan_file, "tooth.h5", row=0), partial(scan_file, "htc2022_ta_full.mat")
CARDIAC = partial(kspace_file, "radial_cardiac_25_projections.mat")
SPOKES = radial(201, 2 * N)

RIGHT = {
    "CT, complete": partial(scan, "head"),
    "CT, no noise": partial(scan, "camera", noise=0),
    "CT, 5% noise": partial(scan, "foam", noise=0.05),
    "CT, 15% noise": partial(scan, "gravel", noise=0.15),
    "CT, full turn": partial(scan, "skull", 240, 360),
    "CT, axis 9 cells off, found": partial(scan, "camera", cells=160, axis=9),
    "CT, full turn about a far-off axis": partial(scan, "head", 360, 360, cells=80, axis=-28),
    "CT, truncated": partial(scan, "foam", cells=64, center=31.5),
    "CT, truncated full turn, noisy": partial(scan, "camera", 360, 360, 0.02, cells=80),
    "CT, truncated and sparse": partial(scan, "head", 40, cells=80, center=39.5),
    "CT, 40 views": partial(scan, "camera", 40),
    "CT, 20 views": partial(scan, "head", 20),
    "CT, 30 noisy views": partial(scan, "foam", 30, noise=0.04),
    "CT, 60 views by fbp": partial(scan, "skull", 60, method="fbp"),
    "CT, fan": partial(scan, "gravel", 240, 360, fan=FAN),
    "CT, short fan scan": partial(scan, "head", 200, 230, fan=FAN),
    "CT, sparse fan": partial(scan, "skull", 45, 360, fan=FAN),
    "CT, 2,000 rays": partial(rays, "head", 2000),
    "CT, 5,000 noisy rays": partial(rays, "camera", 5000, 0.05),
    "tooth.h5": TOOTH,
    "tooth.h5, every fourth view": partial(TOOTH, every=4, method="tv"),
    "HTC": HTC,
    "HTC, every 15th view": partial(HTC, every=15, method="tv"),
    "neutron sinogram": NEUTRON,
    "tiff_folder, through the pin": partial(scan_file, "tiff_folder", row=67),
    "tiff_folder, through the mount": partial(scan_file, "tiff_folder", row=120, method="auto"),
    "MRI, Cartesian": partial(kspace, "head", cartesian(N)),
    "MRI, Cartesian, 4 coils, noisy": partial(kspace, "camera", cartesian(N), 4, 0.2),
    "MRI, Cartesian by gridding": partial(kspace, "foam", cartesian(N), method="gridding"),
    "MRI, R = 2, 8 coils, 24 central lines": partial(kspace, "head", cartesian(N, 2, 24), 8),
    "MRI, R = 3, 8 coils, 24 central lines": partial(kspace, "skull", cartesian(N, 3, 24), 8),
    "MRI, random lines": partial(kspace, "head", cartesian(N, centre=16, share=0.35)),
    "MRI, partial Fourier": partial(kspace, "head", cartesian(N)[3 * N // 8 :]),
    "MRI, radial": partial(kspace, "gravel", SPOKES),
    "MRI, radial, noisy, by gridding": partial(kspace, "head", SPOKES, 4, 0.3, method="gridding"),
    "MRI, 32 spokes": partial(kspace, "head", radial(32, 2 * N)),
    "MRI, 21 golden spokes, 8 coils": partial(kspace, "camera", radial(21, 2 * N, True), 8),
    "MRI, spiral": partial(kspace, "foam", spiral(8, N)),
    "MRI, spiral by rburs": partial(kspace, "skull", spiral(8, N), method="rburs"),
    "MRI, noisy spiral, 4 coils": partial(kspace, "camera", spiral(16, N), 4, 0.2),
    "MRI, spokes 2 samples late": partial(kspace, "foam", SPOKES, change=lambda v: np.roll(v, 2, -1)),
    "MRI, spiral with its edge at 1": partial(kspace, "head", spiral(8, N), told=2 * spiral(8, N)),
    "full.cfl": partial(kspace_file, "cartesian/full.cfl"),
    "und2x2.cfl": partial(kspace_file, "cartesian/und2x2.cfl"),
    "smallfov.cfl": partial(kspace_file, "cartesian/smallfov.cfl"),
    "se_t1_sag_data.mat": partial(kspace_file, "cartesian/se_t1_sag_data.mat"),
    "gre.dat": partial(kspace_file, "cartesian/gre.dat"),
    "rt_spiral.mat": partial(kspace_file, "rt_spiral.mat"),
    "rt_spiral.mat by gridding": partial(kspace_file, "rt_spiral.mat", method="gridding"),
    "BART pair": partial(kspace_file, "bart/ksp.cfl"),
    "cardiac spokes": CARDIAC,
}
# With each, the words of a warning that names its cause.
WRONG = {
    "CT, full turn as a half": (partial(scan, "foam", 240, 360, told=180), "span 360"),
    "CT, half turn as a full": (partial(scan, "head", told=360), "span 180"),
    "CT, full turn as a half, noisy": (partial(scan, "camera", 240, 360, 0.04, told=180), "span 360"),
    "CT, full turn as a half, sparse": (partial(scan, "skull", 41, 360, told=180), "span 360"),
    "CT, half turn as a full, truncated": (
        partial(scan, "gravel", cells=80, told=360, center=39.5),
        "span 180",
    ),
    "CT, 200 degrees as 180": (partial(scan, "camera", 200, 200, told=180, center=63.5), "span 20"),
    "CT, transposed": (partial(scan, "head", change=np.transpose), "transpose"),
    "CT, axis 2 cells off": (partial(scan, "foam", axis=2, center=63.5), "axis near pixel 65"),
    "CT, axis 6 cells off, sparse": (partial(scan, "head", 30, axis=-6, center=63.5), "axis near pixel 57"),
    "CT, axis 4 cells off, truncated": (
        partial(scan, "camera", 360, 360, cells=80, axis=4, center=39.5),
        "axis near",
    ),
    "CT, short fan scan, axis 4 cells off": (
        partial(scan, "skull", 200, 230, axis=4, fan=FAN, center=63.5),
        "axis near pixel 67",
    ),
    "CT, fan in the wrong sense": (partial(scan, "camera", 240, 360, fan=FAN, clockwise=True), "`clockwise`"),
    "CT, fan as parallel": (
        partial(scan, "head", 240, 360, fan=FAN, source_to_axis=None, source_to_detector=None),
        "fan",
    ),
    "CT, fan with half the distance": (
        partial(scan, "foam", 240, 360, fan=FAN, source_to_detector=220.0),
        "fan",
    ),
    "CT, shuffled views": (partial(scan, "skull", change=shuffled), "order"),
    "CT, counts as attenuation": (
        partial(scan, "head", change=lambda v: 1000 * np.exp(-v / v.max())),
        "counts",
    ),
    "CT, 30 degrees": (partial(scan, "camera", 60, 30, center=63.5), "missing wedge"),
    "CT, 120 degrees": (partial(scan, "head", 120, 120, center=63.5), "missing wedge"),
    "CT, 8 views by fbp": (partial(scan, "foam", 8, method="fbp"), "too few"),
    "CT, rays with shuffled values": (partial(rays, "head", 2000, shuffled=True), "Poor fit"),
    "CT, rays with halved angles": (
        partial(rays, "camera", 4000, arc=2 * np.pi, change=lambda r: Lines(r.offset, r.angle / 2)),
        "span",
    ),
    "CT, rays with shifted offsets": (
        partial(rays, "skull", 4000, arc=2 * np.pi, change=lambda r: Lines(r.offset + 8, r.angle)),
        "offset",
    ),
    "tooth.h5 as a full turn": (partial(TOOTH, stretch=2), "span 18"),
    "tooth.h5, axis in the middle": (partial(TOOTH, center=319.5), "axis near pixel 29"),
    "tooth.h5, axis 5 cells off": (partial(TOOTH, center=300.5), "axis near pixel 29"),
    "HTC in the wrong sense": (partial(HTC, clockwise=True), "`clockwise`"),
    "HTC as a half turn": (partial(HTC, stretch=0.5, center=279.5), "span 36"),
    "neutron sinogram as a half turn": (partial(NEUTRON, stretch=0.5), "span 36"),
    "tiff_folder, axis in the middle": (
        partial(scan_file, "tiff_folder", row=90, center=79.5),
        "axis near pixel 8",
    ),
    "MRI, R = 2, one coil": (partial(kspace, "head", cartesian(N, 2)), "aliased"),
    "MRI, R = 2, one coil, 24 central lines": (partial(kspace, "camera", cartesian(N, 2, 24)), "aliased"),
    "MRI, R = 2, 8 coils, no central lines": (partial(kspace, "head", cartesian(N, 2), 8), "calibrat"),
    "MRI, R = 3, 8 coils, 4 central lines": (partial(kspace, "foam", cartesian(N, 3, 4), 8), "calibrat"),
    "MRI, R = 4, 2 coils": (partial(kspace, "skull", cartesian(N, 4, 24), 2), "coils"),
    "MRI, R = 3 by gridding": (partial(kspace, "head", cartesian(N, 3, 24), 8, method="gridding"), "ghosts"),
    "MRI, spiral with triple gaps": (partial(kspace, "camera", spiral(4, N, 3.0)), "aliased"),
    "MRI, shuffled spokes": (partial(kspace, "head", SPOKES, change=partial(shuffled, axis=1)), "order"),
    "MRI, golden spokes as even ones": (
        partial(kspace, "camera", radial(201, 2 * N, True), 4, told=SPOKES),
        "order",
    ),
    "MRI, spokes transposed": (
        partial(kspace, "skull", SPOKES, change=lambda v: v.transpose(0, 2, 1)),
        "transposed",
    ),
    "MRI, every second spoke reversed": (partial(kspace, "head", SPOKES, 4, change=zigzag), "reversed"),
    "MRI, spokes 2 samples late, with delay 0": (
        partial(kspace, "foam", SPOKES, change=lambda v: np.roll(v, 2, -1), delay=0),
        "delay",
    ),
    "MRI, matrix half the size": (partial(kspace, "camera", SPOKES, shape=N // 2), "field of view"),
    "MRI, edge at 1 stated as radians": (
        partial(kspace, "head", spiral(8, N), told=2 * spiral(8, N), units="radians"),
        "units",
    ),
    "MRI, Cartesian with k = 0 in a corner": (
        partial(kspace, "head", cartesian(N), change=np.fft.fftshift),
        "center of k-space",
    ),
    "MRI, Cartesian with shuffled lines": (
        partial(kspace, "gravel", cartesian(N), change=partial(shuffled, axis=1)),
        "order",
    ),
    "rt_spiral.mat transposed": (partial(kspace_file, "rt_spiral.mat", transposed(6)), "transposed"),
    "BART pair, shuffled": (partial(kspace_file, "bart/ksp.cfl", partial(shuffled, axis=1)), "order"),
    "cardiac spokes transposed": (partial(CARDIAC, transposed(25), method="iterative"), "transposed"),
}
