"""MRI against Li's report, SigPy, FINUFFT and BART."""

import tempfile
from pathlib import Path

import finufft
import numpy as np
import sigpy
import sigpy.mri
from scipy.io import loadmat

from napari_reconstruct.algorithms import plan_mri, reconstruct_mri
from napari_reconstruct.algorithms.phantoms import PHANTOMS

from .bart_files import bart, read_cfl, write_cfl
from .harness import DATA, Table, benchmark, seconds
from .pictures import sheet

SHAPE = (128, 128)
GRID = (np.indices(SHAPE).reshape(2, -1).T - 64) / 128
DISC = np.hypot(*GRID.T).reshape(SHAPE) <= 0.5


def spiral():
    """The report's trajectory, Shepp-Logan's exact samples on it, and the image of the disc that it covers."""
    k = loadmat(DATA / "mri/rt_spiral.mat")["k"].ravel("F")
    k, phantom = np.c_[k.real, k.imag], PHANTOMS["shepp_logan"]
    spectrum = phantom.fourier_samples(GRID, SHAPE) * (np.hypot(*GRID.T) <= np.hypot(*k.T).max())
    return (
        k,
        phantom.fourier_samples(k, SHAPE),
        np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(spectrum.reshape(SHAPE)))),
    )


def error(image, truth):
    return float(np.linalg.norm((image - truth)[DISC]) / np.linalg.norm(truth[DISC]))


def best_scaled(image, truth):
    return image * (np.vdot(image, truth) / np.vdot(image, image))


def sigpy_gridding(samples, k):
    weights = sigpy.mri.pipe_menon_dcf(k * 128, SHAPE, show_pbar=False)
    return sigpy.nufft_adjoint(samples * weights, k * 128, SHAPE)


def bart_pair(folder):
    k, samples = read_cfl(folder / "traj").real, read_cfl(folder / "ksp")
    return samples.reshape(-1, samples.shape[-1], order="F").T, k[:2].reshape(2, -1, order="F").T


@benchmark("Accuracy on the report's spiral")
def accuracy():
    """Exact Shepp-Logan samples, 6 x 1,536, matrix 128. Relative error inside the inscribed disc, against the
    image of the sampled disc of k-space. SigPy's image is given its best scale; ours are not."""
    k, samples, truth = spiral()
    peer = sigpy_gridding(samples, k)
    peer = peer * (np.vdot(peer[DISC], truth[DISC]) / np.vdot(peer[DISC], peer[DISC]))
    table = Table(
        ["Method", "Error", "Target", "Holds"], [["SigPy gridding", error(peer, truth), None, None]]
    )
    for method, target in (
        ("burs", None),
        ("rburs", None),
        ("gridding", 0.09),
        ("kernel", 0.09),
        ("iterative", 0.035),
    ):
        ours = error(reconstruct_mri(samples, k, method=method).image, truth)
        table.rows.append([f"`{method}`", ours, target, target and ours <= target])
    return table


@benchmark("Noise in BURS and rBURS (the report's Figures 3 and 7)")
def noise():
    """The same samples, clean and with noise of 1% of the largest. The report finds that BURS amplifies noise
    over tenfold in places, and rBURS under twofold."""
    k, samples, truth = spiral()
    noisy = (
        samples
        + 0.01
        * np.abs(samples).max()
        * (np.random.default_rng(0).normal(size=(len(k), 2)) @ [1, 1j])
        / 2**0.5
    )
    table = Table(["Method", "Median amplification", "Largest", "Holds", "Error, clean", "Error, noisy"])
    images = []
    for method in ("burs", "rburs"):
        clean, rough = (reconstruct_mri(values, k, method=method) for values in (samples, noisy))
        gain = clean.maps["noise_amplification"]
        holds = gain.max() > 10 if method == "burs" else gain.max() < 2
        table.rows.append(
            [
                f"`{method}`",
                np.median(gain[gain > 0]),
                gain.max(),
                holds,
                error(clean.image, truth),
                error(rough.image, truth),
            ]
        )
        images += [(method, np.abs(clean.image)), (f"{method}, noisy", np.abs(rough.image))]
    table.picture = sheet(images, 4, "mri-burs-noise.png")
    return table


@benchmark("Radii and block shapes (the report's Figures 4 to 6)")
def radii():
    """Relative error of `burs` as above, by sample radius."""
    k, samples, truth = spiral()
    reaches = (0.3, 0.5, 0.7, 1.0, 1.3, 1.5, 2.0)
    rows = [
        [grid_radius, block]
        + [
            error(
                reconstruct_mri(
                    samples, k, method="burs", sample_radius=r, grid_radius=grid_radius, block=block
                ).image,
                truth,
            )
            for r in reaches
        ]
        for grid_radius in (1, 2, 3)
        for block in ("circle", "square")
    ]
    return Table(["Grid radius", "Block", *map(str, reaches)], rows)


@benchmark("Sign, axes and centre")
def conventions():
    """Correlation of `gridding` with the image that comes with each file; the target is 0.995. It is complex
    for the spiral, which is gridded with its own weights."""
    file = loadmat(DATA / "mri/spiral2d_phantom.mat")
    image = reconstruct_mri(
        file["kdata"].ravel(), file["kcoord"], weights=file["dcf"].ravel(), method="gridding"
    ).image
    first = np.corrcoef(image.ravel(), file["imagenudft"].ravel())[0, 1].real
    image = reconstruct_mri(*bart_pair(DATA / "mri/bart"), method="gridding").image
    second = np.corrcoef(image.ravel(), np.abs(read_cfl(DATA / "mri/bart/ref_rss")).ravel())[0, 1]
    rows = [
        [name, value, value >= 0.995]
        for name, value in (("spiral2d_phantom.mat", first), ("BART pair", second))
    ]
    return Table(["File", "Correlation", "Holds"], rows)


@benchmark("Total variation against `bart pics`")
def against_pics():
    """BART's 8-coil Shepp-Logan phantom on a 128 matrix, from radial spokes with noise. BART gets ESPIRiT
    maps, 200 steps and the best of nine TV weights in hindsight; `tv` chooses everything itself. Relative error
    of the best-scaled magnitude against the coils' root sum of squares from full, clean Cartesian data."""
    table = Table(["Spokes", "Noise variance", "`bart pics`", "`tv`", "Holds"])
    for spokes, variance in ((32, 10), (32, 200), (21, 50)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            bart(
                folder,
                f"traj -r -x256 -y{spokes} fine", "scale 0.5 fine traj", "phantom -k -s8 -t traj clean",
                f"noise -s1 -n{variance} clean ksp", "phantom -k -s8 -x128 full",
                "fft -i 3 full coils", "rss 8 coils truth",
                "nufft -i -t -d128:128:1 traj ksp first", "fft -u 3 first centre", "ecalib -m1 centre maps",
            )  # fmt: skip
            truth = np.abs(read_cfl(folder / "truth"))

            def score(image, truth=truth):
                return float(
                    np.linalg.norm(best_scaled(np.abs(image), truth) - truth) / np.linalg.norm(truth)
                )

            peers = []
            for weight in np.geomspace(1e-4, 1, 9):
                bart(folder, f"pics -S -e -i200 -R T:3:0:{weight} -t traj ksp maps image")
                peers.append(score(read_cfl(folder / "image")))
            ours = score(reconstruct_mri(*bart_pair(folder), method="tv").image)
        table.rows.append([spokes, variance, np.nanmin(peers), ours, ours <= np.nanmin(peers)])
    return table


@benchmark("MRI speed", timed=True)
def speed():
    """The spiral as above, and the 12-coil cardiac file. For CG-SENSE the peers are handed sensitivities,
    while our time includes estimating them. FINUFFT is planned, in single precision with eps = 0.001, at the
    faster of one and two threads."""
    table = Table(["Task", "Peer", "Peer (ms)", "Ours (ms)", "Times as fast", "Target", "Holds"])

    def add(task, name, peer, ours, target):
        table.rows.append([task, name, 1e3 * peer, 1e3 * ours, peer / ours, target, peer / ours >= target])

    k, samples, _ = spiral()
    samples = samples.astype(np.complex64)
    peer = seconds(lambda: sigpy_gridding(samples, k), 10)
    for method, target in (("rburs", 8), ("gridding", 4)):
        ours = seconds(lambda method=method: reconstruct_mri(samples, k, shape=SHAPE, method=method), 10)
        add(f"`{method}` from scratch", "SigPy Pipe-Menon and adjoint", peer, ours, target)

    times = []
    for threads in (1, 2):
        nufft = finufft.Plan(1, SHAPE, eps=1e-3, dtype="complex64", nthreads=threads)
        nufft.setpts(*np.ascontiguousarray(2 * np.pi * k.T, np.float32))
        times.append(seconds(lambda nufft=nufft: nufft.execute(samples), 100))
    plan = plan_mri(k, shape=SHAPE, method="rburs")
    add(
        "one `rburs` frame from a plan",
        "FINUFFT adjoint",
        min(times),
        seconds(lambda: plan.apply(samples), 100),
        1.5,
    )

    file = loadmat(DATA / "mri/radial_cardiac_25_projections.mat")
    k, raw = np.stack([file["k"].real, file["k"].imag]) * 256, file["rawdata"].astype(np.complex64)
    flat = raw.reshape(-1, 12).T, k.reshape(2, -1).T
    ours = seconds(lambda: reconstruct_mri(*flat, shape=256, method="iterative", iterations=30))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_cfl(folder / "traj", np.concatenate([k, 0 * k[:1]]))
        write_cfl(folder / "ksp", raw[np.newaxis])
        bart(
            folder,
            "nufft -i -t -d256:256:1 traj ksp first",
            "fft -u 3 first centre",
            "ecalib -m1 centre maps",
        )
        add(
            "30 CG-SENSE steps",
            "`bart pics`",
            seconds(lambda: bart(folder, "pics -S -i30 -t traj ksp maps image"), 2, False),
            ours,
            3,
        )
        maps = np.ascontiguousarray(np.moveaxis(read_cfl(folder / "maps"), -1, 0))
    peer = seconds(
        lambda: sigpy.mri.app.SenseRecon(flat[0], maps, coord=flat[1], max_iter=30, show_pbar=False).run(), 2
    )
    add("30 CG-SENSE steps", "SigPy", peer, ours, 3)
    return table
