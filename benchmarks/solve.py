"""`solve` on operators that the package does not know."""

import itertools

import numpy as np
from scipy import fft, ndimage, sparse
from skimage import color, data, io, restoration, transform

from napari_reconstruct.algorithms import Lines, mri_encoding, ray_transform, solve

from .harness import DATA, Table, benchmark
from .objects import Pair, psnr, radial, turn
from .pictures import sheet

N, SMALL = 256, 96


def transfer_function(kernel):
    padded = np.zeros((N, N))
    padded[: kernel.shape[0], : kernel.shape[1]] = kernel / kernel.sum()
    return fft.fft2(np.roll(padded, [-(n // 2) for n in kernel.shape], (0, 1)))


def by_fft(kernel):
    response = transfer_function(kernel)
    return Pair(
        lambda x: fft.ifft2(response * fft.fft2(x)).real,
        lambda y: fft.ifft2(response.conj() * fft.fft2(y)).real,
    )


def by_sparse_matrix(kernel):
    pixels, taps = np.arange(N * N).reshape(N, N), np.argwhere(kernel)
    columns = [np.roll(pixels, tap - np.array(kernel.shape) // 2, (0, 1)).ravel() for tap in taps]
    entries = np.repeat(kernel[tuple(taps.T)] / kernel.sum(), N * N)
    return sparse.csr_array((entries, (np.tile(pixels.ravel(), len(taps)), np.concatenate(columns))))


def non_local_means(image, sigma):
    """With the settings that scikit-image recommends for a known noise."""
    return restoration.denoise_nl_means(image, patch_size=5, patch_distance=6, h=0.8 * sigma, sigma=sigma)


GAUSSIAN = np.outer(*[np.exp(-(np.arange(-6, 7) ** 2) / (2 * 1.6**2))] * 2)
BLURS = {  # the kernel, the noise, the operator's form and the prior
    "Gaussian of 1.6 px, 1% noise": (GAUSSIAN, 0.01, by_fft, "auto"),
    "Box of 9 x 9, 0.3% noise": (np.ones((9, 9)), 0.003, by_fft, "auto"),
    "Motion over 11 px, 2% noise, as a sparse matrix": (np.eye(11), 0.02, by_sparse_matrix, "auto"),
    "Box of 9 x 9, 0.3% noise, with scikit-image's non-local means": (
        np.ones((9, 9)),
        0.003,
        by_fft,
        non_local_means,
    ),
}


def best_wiener(blurred, kernel, truth):
    response, spectrum = transfer_function(kernel), fft.fft2(blurred)
    laplacian = np.add.outer(*[2 - 2 * np.cos(2 * np.pi * fft.fftfreq(N))] * 2)
    filters = (
        response.conj() / (np.abs(response) ** 2 + balance * laplacian**power)
        for power, balance in itertools.product((0, 0.5, 1, 1.5, 2), np.geomspace(1e-6, 1, 49))
    )
    return max((fft.ifft2(each * spectrum).real for each in filters), key=lambda image: psnr(image, truth, 1))


def oracle_wiener(blurred, kernel, truth, noise):
    response, power = transfer_function(kernel), np.abs(fft.fft2(truth)) ** 2
    return fft.ifft2(
        response.conj() * power / (np.abs(response) ** 2 * power + (N * noise) ** 2) * fft.fft2(blurred)
    ).real


@benchmark("Deblurring photographs", is_test_set=True)
def deblurring():
    """Mean PSNR in dB over the first seven images of Set12, on which nothing in `solve` was tuned. The blurs are
    periodic, as a Wiener filter assumes. It gets the best of 245 settings for each image: a penalty on any power of the
    Laplacian from 0 to 2, which includes scikit-image's, and any balance. The oracle is given the true image's own
    spectrum, which no user has. `solve` gets no option but the last row's prior. The target is a gain of 0.5 dB."""
    truths = [io.imread(DATA / f"images/set12/0{number}.png") / 255 for number in range(1, 8)]
    table, pictures = (
        Table(["Blur", "Best Wiener", "Oracle Wiener", "`solve`", "Gain", "Least gain", "Warnings", "Holds"]),
        [],
    )
    for name, (kernel, noise, form, prior) in BLURS.items():
        scores, warnings = [], 0
        for seed, truth in enumerate(truths):
            blurred = by_fft(kernel) @ truth + np.random.default_rng(seed).normal(0, noise, truth.shape)
            result = solve(form(kernel), blurred, shape=truth.shape, prior=prior)
            images = (
                best_wiener(blurred, kernel, truth),
                oracle_wiener(blurred, kernel, truth, noise),
                result.image,
            )
            scores.append([psnr(image, truth, 1) for image in images])
            warnings += len(result.warnings)
            if seed == 0 and form is by_sparse_matrix:
                pictures = [
                    ("Truth", truth),
                    ("Blurred", blurred),
                    ("Best Wiener", images[0]),
                    ("solve", images[2]),
                ]
        gains = np.array(scores) @ [-1, 0, 1]
        table.rows.append(
            [name, *np.mean(scores, axis=0), gains.mean(), gains.min(), warnings, bool(gains.mean() >= 0.5)]
        )
    table.picture = sheet(pictures, 4, "deblurring.webp")
    return table


def development_operators():
    """Return each operator with the noise of its data."""
    random, shape = np.random.default_rng(0), (SMALL, SMALL)
    kept, signs = random.random(shape) < 0.35, random.choice([-1, 1], shape)
    sampled = random.random(shape) < 0.06 / np.maximum(
        np.hypot(*np.meshgrid(*[fft.fftfreq(SMALL)] * 2)), 0.06
    )
    every_second = (np.indices(shape) % 2 == 0).all(axis=0)

    def filtering(function):
        return Pair(function, function)

    def gaussian(width):
        return filtering(lambda image: ndimage.gaussian_filter(image, width, mode="wrap"))

    fourier = Pair(lambda x: fft.fft2(x, norm="ortho"), lambda y: fft.ifft2(y, norm="ortho"))
    scrambled = Pair(
        lambda x: fft.dctn(x * signs, norm="ortho"), lambda y: fft.idctn(y, norm="ortho") * signs
    )
    return {
        "Blur of 1.5 px, 1% noise": (gaussian(1.5), 0.01),
        "Blur of 1.5 px, 5% noise": (gaussian(1.5), 0.05),
        "Blur of 1 px, 0.2% noise": (gaussian(1.0), 0.002),
        "Motion blur": (
            filtering(lambda image: ndimage.convolve(image, np.eye(9) / 9, mode="constant")),
            0.01,
        ),
        "Blur, then every second pixel": (gaussian(1.0).subset(every_second), 0.01),
        "35% of the pixels": (filtering(np.copy).subset(kept), 0.02),
        "Noise alone": (filtering(np.copy), 0.08),
        "35% of a scrambled transform": (scrambled.subset(kept), 0.01),
        "Random Fourier samples": (fourier.subset(sampled), 0.01),
        "`ray_transform`, 24 views": (ray_transform(Lines.parallel(turn(24), 140), SMALL), 0.3),
        "`mri_encoding`, 24 spokes": (mri_encoding(radial(24, 2 * SMALL).reshape(-1, 2), SMALL), 1.0),
    }


@benchmark("The development cases")
def development():
    """The constants of `solve` were set on these cases: parts of 96 x 96 pixels of scikit-image's astronaut and coins.
    PSNR is their mean in dB. The best weight is the best in hindsight for the prior that was chosen, within a factor of
    8. The last columns are the uncertainty map's root mean square over the error's, and the errors within twice
    the map."""
    photographs = color.rgb2gray(data.astronaut()), data.coins()[:, :303] / 252
    truths = [transform.resize(photo, (192, 192))[32:128, 48:144] for photo in photographs]
    table = Table(["Operator", "PSNR", "At the best weight", "Map over error", "Covered (%)"])
    for name, (operator, noise) in development_operators().items():
        scores = []
        for truth in truths:
            exact, random = operator @ truth, np.random.default_rng(1)
            values = exact + random.normal(0, noise, exact.shape)
            if np.iscomplexobj(exact):
                values += 1j * random.normal(0, noise, exact.shape)
            result = solve(operator, values, uncertainty=True)
            prior, weight = result.parameters["prior"], result.parameters["regularization"]
            others = (
                solve(operator, values, prior=prior, regularization=weight * 2.0**i) for i in range(-3, 4)
            )
            errors, expected = np.abs(result.image - truth), result.maps["uncertainty"]
            best = max(psnr(np.abs(other.image - truth), 0 * truth, 1) for other in others)
            ratio = np.sqrt(np.mean(expected**2) / np.mean(errors**2))
            scores.append([psnr(errors, 0 * truth, 1), best, ratio, 100 * np.mean(errors < 2 * expected)])
        table.rows.append([name, *np.mean(scores, axis=0)])
    return table
