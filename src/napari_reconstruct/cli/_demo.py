"""The demo command: a phantom from scattered rays, in the viewer or as a picture."""

import itertools
import subprocess
import sys
from pathlib import Path

_RAYS = 5000
# Qt ends the whole process where it finds no screen, so another process tries first.
_PROBE = """
from qtpy import QtGui, QtWidgets
app = QtWidgets.QApplication([])
raise SystemExit(app.platformName() in ("offscreen", "minimal") or not QtGui.QOpenGLContext().create())
"""


def demo() -> None:
    """Reconstruct a phantom from 5,000 scattered rays, in napari or, without a display, into a PNG."""
    if subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, check=False).returncode:
        return _as_picture()
    import napari

    from ..widgets import show_demo

    show_demo(napari.Viewer(title="napari-reconstruct demo"))
    return napari.run()


def _as_picture() -> None:
    import numpy as np

    from ..algorithms import compare, reconstruct_ct
    from ..algorithms.designs import simulate_scan
    from ..io import write_image
    from ._execute import progress_bar

    scan = simulate_scan(rays=_RAYS)
    assert scan.lines is not None
    with progress_bar("Shepp-Logan") as progress:
        result = reconstruct_ct(
            scan.values, scan.lines, shape=scan.truth.shape, pixel_size=1, progress=progress
        )
    panels = np.hstack([scan.truth, result.image, np.abs(result.image - scan.truth)])
    names = (Path(f"napari-reconstruct-demo{f'-{n}' if n > 1 else ''}.png") for n in itertools.count(1))
    path = next(name for name in names if not name.exists())
    write_image(
        path,
        np.rint(255 * np.clip(panels, 0, 1)).astype(np.uint8),
        overwrite=False,
    )
    print(
        f"There is no display or no Qt binding, so truth, reconstruction and error are in {path}.",
        *result.notes,
        sep="\n",
    )
    print(
        f"RMSE {compare(result.image, scan.truth)['rmse']:.4f} from {_RAYS:,} scattered rays, on a scale of 0 to 1."
    )
