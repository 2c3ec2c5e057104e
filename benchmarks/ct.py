"""CT against De Marchi, Iske and Sironi's tables, ASTRA, algotom and scikit-image."""

import astra
import numpy as np
from algotom.rec.reconstruction import fbp_reconstruction
from scipy.io import loadmat
from skimage.filters import threshold_otsu
from skimage.transform import iradon

from napari_reconstruct.algorithms import Lines, backproject, project, reconstruct_ct
from napari_reconstruct.algorithms.phantoms import PHANTOMS

from .harness import DATA, Table, benchmark, peak_memory, seconds
from .pictures import sheet

GRID = {"shape": (256, 256), "pixel_size": 2 / 256}


def scattered(count):
    random = np.random.default_rng(0)
    return Lines(random.uniform(-1, 1, count), random.uniform(0, np.pi, count))


def parallel(views, half):
    return Lines.parallel(np.arange(views) * np.pi / views, 2 * half + 1, pitch=1 / half)


def measure(name, lines, noise=0.0):
    values = PHANTOMS[name].line_integrals(lines.offset, lines.angle)
    return values + noise * values.max() * np.random.default_rng(1).standard_normal(values.shape)


def rmse(image, name):
    return float(np.sqrt(np.mean((image - PHANTOMS[name].image(image.shape)) ** 2)))


def kernel_rmse(name, lines, **options):
    return rmse(reconstruct_ct(measure(name, lines), lines, method="kernel", **GRID, **options).image, name)


def astra_projector(lines, n, pixel_size):
    """Each line is a view of one detector cell, which is how ASTRA takes scattered lines."""
    cos, sin, t = np.cos(lines.angle), np.sin(lines.angle), lines.offset / pixel_size
    geometry = astra.create_proj_geom("parallel_vec", 1, np.c_[sin, -cos, t * cos, t * sin, cos, sin])
    return astra.create_projector("linear", geometry, astra.create_vol_geom(n, n))


def sirt(values, lines, shape, pixel_size):
    operator = astra.OpTomo(astra_projector(lines, shape[0], pixel_size))
    return operator.reconstruct("SIRT", values[:, None] / pixel_size, 200, {"MinConstraint": 0.0})


@benchmark("The kernel method against the paper's Tables 3 and 4")
def paper_tables():
    """RMSE on 256 x 256 pixel centres from exact line integrals, every parameter automatic. Scattered
    lines have a uniform offset in [-1, 1] and a uniform angle."""
    table = Table(["Lines", "Phantom", "Paper", "`kernel`", "Ratio", "Target", "Holds"])
    cases = [
        ("45 x 81", parallel(45, 40), n, p, 0.7) for n, p in zip(PHANTOMS, (0.10, 0.14, 0.16), strict=True)
    ]
    for name, printed in (("crescent", (0.15, 0.14, 0.14, 0.12)), ("bulls_eye", (0.19, 0.17, 0.21, 0.19))):
        cases += [
            (n, scattered(n), name, p, 0.6) for n, p in zip((2000, 5000, 10000, 20000), printed, strict=True)
        ]
    for label, lines, name, paper, target in cases:
        ours = kernel_rmse(name, lines)
        table.rows.append(
            [label, name, paper, ours, ours / paper, f"at most {target}", ours <= target * paper]
        )
    return table


@benchmark("`auto` against ASTRA's SIRT on scattered lines")
def against_sirt():
    """RMSE as above. SIRT takes 200 non-negative steps. Noise is Gaussian, as a share of the largest value.
    The target is a ratio of at most 0.65."""
    table = Table(["Lines", "Noise", "Phantom", "SIRT", "`auto`", "Chose", "Ratio", "Holds"])
    for count, noise in ((2000, 0), (2000, 0.02), (2000, 0.05), (20000, 0), (20000, 0.02)):
        for name in PHANTOMS:
            lines = scattered(count)
            values = measure(name, lines, noise)
            result = reconstruct_ct(values, lines, **GRID)
            peer, ours = rmse(sirt(values, lines, **GRID), name), rmse(result.image, name)
            chose = result.parameters["method"]
            table.rows.append(
                [count, f"{noise:.0%}", name, peer, ours, chose, ours / peer, ours <= 0.65 * peer]
            )
    return table


@benchmark("The measured HTC 2022 scan from random rays")
def htc():
    """Matthews correlation of the Otsu-thresholded 512 x 512 image with the organisers' segmentation."""
    scan = loadmat(DATA / "ct/htc2022_ta_full.mat", simplify_cells=True)["CtDataFull"]
    stored = loadmat(DATA / "ct/htc2022_ta_full_recon_fbp_seg.mat")
    reference = next(array for key, array in stored.items() if not key.startswith("_")).ravel() > 0
    degrees = scan["parameters"]["angles"]
    fan = Lines.fan(np.radians(degrees), 560, source_to_axis=410.66, source_to_detector=553.74, pitch=0.2)
    grid = {"shape": (512, 512), "pixel_size": 0.14832}

    def score(image):
        return float(np.corrcoef(image.ravel() > threshold_otsu(image), reference)[0, 1])

    table = Table(["Rays", "Views (degrees)", "SIRT", "`auto`", "Target", "Holds"])
    for count, first, last in ((4000, 0, 360), (30000, 0, 90), (30000, 90, 180)):
        allowed = np.flatnonzero(np.repeat((degrees >= first) & (degrees <= last), 560))
        rays = np.unravel_index(np.random.default_rng(0).choice(allowed, count, replace=False), fan.shape)
        values, lines = scan["sinogram"][rays], fan[rays]
        peer, ours = score(sirt(values, lines, **grid)), score(reconstruct_ct(values, lines, **grid).image)
        target = 0.975 if count == 4000 else peer + 0.02
        table.rows.append([count, f"{first} to {last}", peer, ours, f"at least {target:.3f}", ours >= target])
    return table


@benchmark("CT speed", timed=True)
def speed():
    """Shepp-Logan. Each of our calls gets new `Lines`, so no plan is reused."""
    table = Table(["Task", "Peer", "Peer (s)", "Ours (s)", "Times as fast", "Target", "Holds"])

    def add(task, peers, ours, target):
        for name, peer in peers.items():
            table.rows.append([task, name, peer, ours, peer / ours, target, peer / ours >= target])

    lines, image = scattered(200_000), PHANTOMS["shepp_logan"].image((512, 512)).astype(np.float32)
    operator = astra.OpTomo(astra_projector(lines, 512, 2 / 512))
    add(
        "project and backproject, 200,000 lines, 512 x 512",
        {"ASTRA": seconds(lambda: operator.BP(operator.FP(image)), 1, warm_up=False)},
        seconds(
            lambda: backproject(
                project(image, lines, pixel_size=2 / 512), lines, (512, 512), pixel_size=2 / 512
            )
        ),
        10,
    )

    angles = np.arange(720) * np.pi / 720
    sinogram = measure("shepp_logan", Lines.parallel(angles, 512, pitch=2 / 512)).astype(np.float32)
    geometry = astra.create_proj_geom("parallel", 1.0, 512, angles)
    scan = astra.OpTomo(astra.create_projector("linear", geometry, astra.create_vol_geom(512, 512)))
    peers = {
        "algotom": lambda: fbp_reconstruction(sinogram, 255.5, angles=angles, apply_log=False, gpu=False),
        "ASTRA": lambda: scan.reconstruct("FBP", sinogram),
        "scikit-image": lambda: iradon(sinogram.T, np.degrees(angles)),
    }
    ours = seconds(lambda: reconstruct_ct(sinogram, Lines.parallel(angles, 512), method="fbp"), 5)
    add("`fbp`, 720 x 512", {name: seconds(work, 2) for name, work in peers.items()}, ours, 4)

    values = measure("shepp_logan", scattered(20000))
    add(
        "`tv` with its search, 20,000 lines, 256 x 256",
        {"ASTRA SIRT": seconds(lambda: sirt(values, scattered(20000), **GRID), 1, warm_up=False)},
        seconds(lambda: reconstruct_ct(values, scattered(20000), method="tv", **GRID), 1),
        1.5,
    )
    return table


@benchmark("A million lines", timed=True)
def many_lines():
    """`auto` with the best effort on Shepp-Logan into 512 x 512, each in a process of its own, whose
    peak memory counts."""
    code = """
import numpy as np
from napari_reconstruct.algorithms import Lines, reconstruct_ct
from napari_reconstruct.algorithms.phantoms import PHANTOMS
lines = Lines(*np.random.default_rng(0).uniform([-1, 0], [1, np.pi], ({count}, 2)).T)
reconstruct_ct(PHANTOMS["shepp_logan"].line_integrals(lines.offset, lines.angle), lines, shape=512, effort="best")
"""
    peaks = []
    few, many = (
        seconds(lambda count=count: peaks.append(peak_memory(code.format(count=count))), 1, warm_up=False)
        for count in (100_000, 1_000_000)
    )
    return Table(
        ["Measure", "100,000 lines", "1,000,000 lines", "Target", "Holds"],
        [
            ["seconds", few, many, "at most 12 times", many <= 12 * few],
            ["GB", peaks[0] / 1e9, peaks[1] / 1e9, "under 1", peaks[1] < 1e9],
        ],
    )


@benchmark("The best epsilon (the paper's Table 1)")
def epsilon_sweep():
    """Bull's eye, one Gaussian, nu = 0.7, ridge 0.001: the epsilon with the lowest RMSE among the paper's
    times 0.5 to 2. One-sided weighting, the paper's, while the dense matrix allows; symmetric beyond."""
    table = Table(
        ["Views x lines", "Weighting", "Paper's epsilon", "Ours", "RMSE at the paper's", "RMSE at ours"]
    )
    for step, paper in enumerate((21.05, 28.42, 37.36, 48.42, 59.47, 72.10, 84.21, 90.52, 97.37), 2):
        lines = parallel(18 * step, 10 * step)
        weighting = "one-sided" if lines.offset.size < 6000 else "symmetric"
        fixed = {"kernel": "gaussian", "nu": 0.7, "regularization": 1e-3, "weighting": weighting}
        errors = {
            f: kernel_rmse("bulls_eye", lines, epsilon=f * paper, **fixed) for f in (0.5, 0.7, 1, 1.4, 2)
        }
        best = min(errors, key=errors.get)
        table.rows.append(
            ["{} x {}".format(*lines.shape), weighting, paper, best * paper, errors[1], errors[best]]
        )
    return table


@benchmark("The error over nu (the paper's Figure 2)")
def nu_sweep():
    """Bull's eye on 30 x 41 lines, one Gaussian, epsilon = 30, ridge 0.001. The paper's minimum is at 0.45."""
    values = (0.1, 0.2, 0.3, 0.45, 0.7, 1.0, 1.5, 2.0, 3.0)
    fixed = {"kernel": "gaussian", "epsilon": 30, "regularization": 1e-3}
    rows = [
        [
            weighting,
            *(
                kernel_rmse("bulls_eye", parallel(30, 20), nu=nu, weighting=weighting, **fixed)
                for nu in values
            ),
        ]
        for weighting in ("one-sided", "symmetric")
    ]
    return Table(["nu", *map(str, values)], rows)


@benchmark("The best epsilon and nu (the paper's Table 2)")
def joint_sweep():
    """30 x 41 lines, one Gaussian, one-sided, ridge 0.001: the best of a 7 x 7 sweep, beside the paper's pair."""
    table = Table(["Phantom", "Paper's epsilon, nu", "RMSE there", "Our epsilon, nu", "RMSE there"])
    fixed = {"kernel": "gaussian", "weighting": "one-sided", "regularization": 1e-3}
    sweep = [(e, nu) for e in (8, 11, 15, 18, 22, 28, 36) for nu in (0.2, 0.45, 0.7, 1, 1.5, 2, 3)]
    for name, paper in zip(PHANTOMS, ((19.66, 0.51), (15.52, 0.45), (18.28, 2.06)), strict=True):
        errors = {
            p: kernel_rmse(name, parallel(30, 20), epsilon=p[0], nu=p[1], **fixed) for p in (paper, *sweep)
        }
        best = min(errors, key=errors.get)
        table.rows.append(
            [name, "{}, {}".format(*paper), errors[paper], "{}, {}".format(*best), errors[best]]
        )
    return table


@benchmark("The kernels compared (the paper's Figure 3)")
def kernels():
    """RMSE on 30 x 41 lines, with epsilon, nu and the ridge automatic."""
    names, lines = ("inverse_multiquadric", "compact", "gaussian", "multiscale"), parallel(30, 20)
    table, images = Table(["Phantom", *names]), []
    for name, phantom in PHANTOMS.items():
        row = [
            reconstruct_ct(measure(name, lines), lines, method="kernel", kernel=k, **GRID).image
            for k in names
        ]
        table.rows.append([name, *(rmse(image, name) for image in row)])
        images += [(name, phantom.image(GRID["shape"])), *zip(names, row, strict=True)]
    table.picture = sheet(images, 5, "ct-kernels.png")
    return table
