"""Remake the manual's screenshots from the samples. Run it in the project's folder, with a display."""

import sys
import time
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

PLUGIN = "napari-reconstruct"
PICTURES = Path(__file__).parents[1] / "docs" / "images"


def settle(widget, seconds=0.5):
    """Keep the window going until the widget's work is done and drawn."""
    until = time.monotonic() + seconds
    while widget.runner.is_busy or time.monotonic() < until:
        if widget.runner.is_busy:
            until = time.monotonic() + seconds
        QApplication.processEvents()
        time.sleep(0.01)


def run(widget):
    widget.run_button.native.click()
    settle(widget)


def ct(viewer, widget):
    widget.form.fields["uncertainty"].value = True
    run(widget)


def inpaint(viewer, widget):
    run(widget)
    viewer.layers["scratched camera mask"].visible = False
    viewer.canvas.grid.enabled = True
    viewer.reset_view()


def sampling_design(viewer, widget):
    run(widget)
    widget.study.fields["most_rays"].value = 6000
    widget.dose_study()


def simulate_scan(viewer, widget):
    widget.form.fields["pattern"].value = "fan"
    widget.form.fields["photons"].value = "2000"
    run(widget)


def compare(viewer, widget):
    run(widget)
    widget.view.value = "wipe"


def open_measurements(viewer, widget):
    widget.file.line_edit.value = "tests/io/formats/rays-1.recon"
    run(widget)


SCENES = {
    "CT Reconstruction": ("rays", ct),
    "MRI Gridding": ("spiral", None),
    "Inpaint": ("scratches", inpaint),
    "Denoise": ("noisy", None),
    "Smooth": ("noisy", None),
    "Remove Background": ("cells", None),
    "Correct Bias Field": ("shaded", None),
    "Resample": ("coarse", None),
    "Grid Points": ("points", None),
    "Sampling Design": ("phantom", sampling_design),
    "Simulate Scan": ("phantom", simulate_scan),
    "Compare": ("rivals", compare),
    "Open Measurements": (None, open_measurements),
}


def main(names):
    for name in names or SCENES:
        sample, act = SCENES[name]
        viewer = napari.Viewer()
        viewer.window.resize(1366, 768)
        if sample:
            viewer.open_sample(PLUGIN, sample)
        _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)
        settle(widget)
        viewer.reset_view()
        act(viewer, widget) if act else run(widget)
        settle(widget, 1.5)
        picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
        picture.save(PICTURES / f"{name.lower().replace(' ', '-')}.webp", quality=85)
        print(f"{name}: {widget.status}")
        viewer.close()


if __name__ == "__main__":
    main(sys.argv[1:])
