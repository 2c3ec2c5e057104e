"""Inpainting against OpenCV, scikit-image, and Uhlir and Skala's measures."""

import functools
import time

import cv2
import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage.data import camera
from skimage.draw import line
from skimage.restoration import inpaint_biharmonic

from napari_reconstruct.algorithms import compare, inpaint

from .harness import DATA, Table, benchmark, peak_memory, seconds


def grey(name):
    return iio.imread(DATA / "images" / name, mode="L")


def set12():
    return [grey(f"set12/0{i}.png") for i in range(1, 8)]


def specks(random, share=0.6):
    return random.random((256, 256)) < share


def text(_):
    return grey("gsr_text_mask256.png") == 0


def strokes(random):
    spines = np.zeros((256, 256), bool)
    for _ in range(8):
        middle, turn = random.uniform(35, 221, 2), random.uniform(0, np.pi)
        half = 26 * np.array([np.cos(turn), np.sin(turn)])
        spines[line(*(middle - half).astype(int), *(middle + half).astype(int))] = True
    return ndimage.distance_transform_edt(~spines) <= 4.2


def hole(random):
    mask, (row, column) = np.zeros((256, 256), bool), random.integers(20, 176, 2)
    mask[row : row + 60, column : column + 60] = True
    return mask


def cases(damage, repeats=1):
    random = np.random.default_rng(0)
    return [(image, damage(random)) for image in set12() * repeats]


def fsr(image, mask):
    filled = np.zeros_like(image)
    cv2.xphoto.inpaint(image, (~mask).astype(np.uint8), filled, cv2.xphoto.INPAINT_FSR_FAST)
    return filled


def biharmonic(image, mask):
    return np.rint(255 * inpaint_biharmonic(image, mask))


def ours(method, **options):
    return lambda image, mask: inpaint(image, mask, method=method, **options).image


def psnr(fill, pairs):
    return float(np.mean([compare(fill(image * ~mask, mask), image)["psnr"] for image, mask in pairs]))


@benchmark("Inpainting quality")
def quality():
    """Mean PSNR in dB on Set12 01 to 07. Strokes are eight of 9 x 60 pixels an image; strokes and the hole are
    drawn three times for each. Barbara is 09_50_masked.png, where the learned IRCNN's published output is the peer."""
    table = Table(["Damage", "Method", "Ours", "Peer", "Peer's", "Gain", "Target", "Holds"])
    for damage, pairs, method, name, peer, target in (
        ("60% at random", cases(specks), "patch", "OpenCV FSR_FAST", fsr, 1.8),
        ("text", cases(text), "auto", "OpenCV FSR_FAST", fsr, 1.0),
        ("strokes", cases(strokes, 3), "auto", "OpenCV FSR_FAST", fsr, 1.0),
        ("60% at random", cases(specks), "steered", "biharmonic", biharmonic, 1.4),
        ("a 60 px hole", cases(hole, 3), "auto", "biharmonic", biharmonic, 0.0),
        ("60% at random", cases(specks), "window", "biharmonic", biharmonic, -0.2),
    ):
        mine, theirs = psnr(ours(method), pairs), psnr(peer, pairs)
        table.rows.append(
            [damage, f"`{method}`", mine, name, theirs, mine - theirs, target, mine - theirs >= target]
        )
    mine = psnr(ours("patch"), [(grey("set12/09.png"), grey("09_50_masked.png") == 0)])
    table.rows.append(
        ["Barbara, 50%", "`patch`", mine, "IRCNN", 34.55, mine - 34.55, "37.5 dB", mine >= 37.5]
    )
    return table


@benchmark("Inpainting speed", timed=True)
def speed():
    """Seconds an image, with 60% missing."""
    pairs = cases(specks)
    table = Table(["Method", "Ours (s)", "Peer", "Peer (s)", "Times as fast", "Target", "Holds"])
    for method, name, peer, target in (
        ("patch", "OpenCV FSR_FAST", fsr, 5),
        ("steered", "biharmonic", biharmonic, 1.5),
    ):
        mine, theirs = (
            np.mean([seconds(functools.partial(fill, *pair), 1, warm_up=pair is pairs[0]) for pair in pairs])
            for fill in (ours(method), peer)
        )
        table.rows.append([f"`{method}`", mine, name, theirs, theirs / mine, target, theirs / mine >= target])
    return table


@benchmark("The window method by the paper's measures (its Tables 1 and 2, Figures 8 and 9)")
def window():
    """Mean absolute error S and mean square error S^2, without a border of 2 pixels, on Set12 01 to 07."""
    table = Table(
        ["Kernel", "Scan", "Damage", "S, all pixels", "S^2, all pixels", "S, damaged", "S^2, damaged"]
    )
    inside = np.pad(np.ones((252, 252), bool), 2)
    runs = [
        (kernel, "two-sided", 0.6) for kernel in ("cubic", "linear", "gaussian", "multiquadric", "wendland")
    ]
    runs += [("thin_plate", "one-sided", 0.6), *(("thin_plate", "two-sided", n / 10) for n in range(1, 10))]
    for kernel, scan, share in runs:
        scores = []
        for image, mask in cases(functools.partial(specks, share=share)):
            filled = ours("window", kernel=kernel, scan=scan)(image * ~mask, mask)
            measures = [compare(filled, image, region=region) for region in (inside, inside & mask)]
            scores.append([measure[name] for measure in measures for name in ("mean_abs", "mean_square")])
        table.rows.append([kernel, scan, f"{share:.0%}", *np.mean(scores, axis=0)])
    return table


@benchmark("A huge hole")
def memory():
    """Peak memory of a process that fills 800 x 800 pixels of 1024 x 1024 with `auto`."""
    peak = peak_memory("""
import numpy as np
from skimage.data import camera
from napari_reconstruct.algorithms import inpaint
inpaint(np.kron(camera(), np.ones((2, 2), np.uint8)), np.pad(np.ones((800, 800), bool), 112))
""")
    return Table(["GB", "Target", "Holds"], [[peak / 1e9, "under 1", peak < 1e9]])


@benchmark("The live fill", timed=True)
def live():
    """From a stroke of 9 x 100 pixels, painted into the Labels layer of a shown viewer, until the preview layer
    holds its first fill. Drawing is software OpenGL here, and its time after that moment is left out. The
    target is a median on 4096 x 4096 of at most 1.5 times that on 512 x 512; the aim is 50 ms."""
    import napari
    from qtpy.QtWidgets import QApplication

    def wait(is_done):
        while not is_done():
            QApplication.processEvents()
            time.sleep(0.0005)

    table = Table(["Image", "First stroke (ms)", "Median (ms)", "Holds"])
    for size in (512, 4096):
        viewer = napari.Viewer()
        image = viewer.add_image(np.tile(camera(), (size // 512,) * 2), name="photo")
        mask = viewer.add_labels(np.zeros((size, size), np.uint8))
        _, widget = viewer.window.add_plugin_dock_widget("napari-reconstruct", "Inpaint")
        widget.live.value = True
        wait(lambda viewer=viewer: "photo preview" in viewer.layers)
        preview, times = viewer.layers["photo preview"], []
        for row in range(100, 460, 40):
            stroke, until = np.s_[row : row + 9, 200:300], time.perf_counter() + 1.5
            wait(lambda until=until: time.perf_counter() > until)
            started = time.perf_counter()
            mask.data_setitem(tuple(np.mgrid[stroke].reshape(2, -1)), 1)
            wait(lambda s=stroke, p=preview, i=image: np.any(p.data[s] != i.data[s]))
            times.append(1e3 * (time.perf_counter() - started))
        viewer.close()
        holds = None if size == 512 else np.median(times) <= 1.5 * table.rows[0][2]
        table.rows.append([f"{size} x {size}", times[0], np.median(times), holds])
    return table
