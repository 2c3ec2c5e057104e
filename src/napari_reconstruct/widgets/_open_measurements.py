"""The Open Measurements widget."""

from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit, LineEdit

from ..algorithms.core._errors import InputError
from ..io._files import stem
from ..io._measurements import KSpace, Measurements, Rays, Scan, Scattered
from ..io._open import MEASUREMENT_ENDINGS, open_measurements
from ..io._saved_measurements import SAVED_ENDING
from ..layers._measurements import as_layer
from ..layers._results import add
from ..layers._saving import save_measurements_of
from ._fields import combo_box, wrapped
from ._panel import Panel

_NEXT = {
    Scan: "CT Reconstruction",
    Rays: "CT Reconstruction",
    KSpace: "MRI Gridding",
    Scattered: "Grid Points",
}


class OpenMeasurements(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, run_text="Open")
        kinds = f"Measurements ({' '.join('*' + kind for kind in MEASUREMENT_ENDINGS)});;All files (*)"
        self.file = self.add(
            FileEdit(
                name="file",
                filter=kinds,
                tooltip=wrapped("A CT scan, a table of lines or points, or k-space."),
            )
        )
        self.angle_unit = self.add(
            combo_box(
                name="angle_unit",
                label="Angle unit",
                choices=("auto", "degrees", "radians"),
                tooltip=wrapped("The unit of the file's angles, whatever it states."),
            ),
            advanced=True,
        )
        self.values_file = self.add(
            FileEdit(
                name="values_file",
                label="Values file",
                tooltip=wrapped("For a table of lines without values: a .npy file or a table of them."),
            ),
            advanced=True,
        )
        self.names = {
            name: self.add(LineEdit(name=name, tooltip=wrapped(text)), advanced=True)
            for name, text in (
                ("value", "The table's column of values, or the frame of the values file."),
                ("samples", "The name of the array of k-space samples, where several fit."),
                ("trajectory", "The name of the trajectory's array, or the path of its file."),
                ("weights", "The name of the array of density weights, or none."),
            )
        }
        for field in self.names.values():
            field.native.setPlaceholderText("auto")
        for chooser in (self.file, self.values_file):
            chooser.choose_btn.text = "Browse…"
        self.add_below(
            self.button(
                "Save selected layer…",
                self._save,
                "Save rays, a sinogram or k-space whole, as a .recon file.",
            ).native
        )

    def run(self) -> None:
        path, values_file = (
            Path(text).expanduser() if (text := chooser.line_edit.value.strip()) else None
            for chooser in (self.file, self.values_file)
        )
        if path is None:
            raise InputError("No file is chosen; press Browse, or type its path.")
        picks: dict[str, Any] = {name: field.value.strip() or None for name, field in self.names.items()} | {
            "angle_unit": self.angle_unit.value,
            "values_file": values_file,
        }

        def done(found: Measurements) -> None:
            add(self.viewer, as_layer(found, stem(path)), alone=True)
            self.tell(f"Opened {_summary(found)}. Go on with {_NEXT[type(found)]}.", *found.notes)

        self.start(lambda _: open_measurements(path, **picks), done)

    def _save(self) -> None:
        layer = self.viewer.layers.selection.active
        save = save_measurements_of(layer)
        if path := self.ask_for_file(
            "Save the measurements", f"Measurements (*{SAVED_ENDING})", layer.name + SAVED_ENDING
        ):
            self.start(lambda _: save(path), lambda _: self.tell(f"Saved {path.name}."))


def _summary(found: Any) -> str:
    if isinstance(found, Scan):
        return (
            f"{len(found.projections):,} views of {' x '.join(map(str, found.projections.shape[1:]))} cells"
        )
    if isinstance(found, KSpace):
        return (
            f"{found.samples.shape[-1]:,} samples of k-space"
            + f" from {found.samples.shape[-2]} coils" * (found.samples.shape[-2] > 1)
        )
    return f"{len(found.lines):,} rays" if isinstance(found, Rays) else f"{len(found.points):,} points"
