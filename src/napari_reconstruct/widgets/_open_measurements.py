"""The Open Measurements widget, which opens scans, k-space, tables and images with the readers' options."""

import weakref
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit, LineEdit
from qtpy.QtWidgets import QFileDialog

from ..algorithms.core import InputError
from ..io import (
    ALL_ENDINGS,
    MRC_ENDINGS,
    SAVED_ENDING,
    Scan,
    could_be_scan,
    file_ending,
    file_stem,
    open_any,
    open_images,
    open_kspace,
    open_measurements,
)
from ..jobs import Origin
from ..layers import LayerData, add_layer, make_measurements_saver, opened_layers
from ._fields import combo_box, wrap_tooltip
from ._next_steps import describe_contents, suggest_next_steps
from ._panel import Panel
from ._report import Action, ReportLine
from ._runner import Task


def _entered_path(chooser: FileEdit) -> Path | None:
    text = chooser.line_edit.value.strip().strip("\"'")
    return Path(text).expanduser() if text else None


class OpenMeasurements(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, run_text="Open")
        kinds = f"Measurements ({' '.join('*' + kind for kind in ALL_ENDINGS)});;All files (*)"
        self.file = self.add(
            FileEdit(
                name="file",
                filter=kinds,
                tooltip=wrap_tooltip(
                    "A CT scan, k-space, a table, an image, or a folder of numbered images."
                ),
            )
        )
        self.open_as = self.add(
            combo_box(
                name="open_as",
                label="Open as",
                choices=("auto", "image", "scan", "k-space"),
                tooltip=wrap_tooltip(
                    "Whether a stack holds ordinary images, the projections of a CT scan, or k-space."
                ),
            ),
            advanced=True,
        )
        self.angle_unit = self.add(
            combo_box(
                name="angle_unit",
                label="Angle unit",
                choices=("auto", "degrees", "radians"),
                tooltip=wrap_tooltip(
                    "The unit of the file's angles. This overrides the unit that the file states."
                ),
            ),
            advanced=True,
        )
        self.values_file = self.add(
            FileEdit(
                name="values_file",
                label="Values file",
                tooltip=wrap_tooltip(
                    "For a table that has only the rays' geometry: a .npy file or a table with their values."
                ),
            ),
            advanced=True,
        )
        self.names = {
            name: self.add(LineEdit(name=name, tooltip=wrap_tooltip(text)), advanced=True)
            for name, text in (
                ("value", "The table's column of values, or the frame of the values file."),
                ("samples", "The name of the array of k-space samples, if there are several candidates."),
                ("trajectory", "The name of the trajectory's array, or the path of its file."),
                ("weights", "The name of the array of density compensation weights, or none."),
                (
                    "sensitivities",
                    "The name of the array of coil sensitivity maps, the path of their file, or none.",
                ),
                ("noise", "The name of the array of the noise prescan, the path of its file, or none."),
                ("layout", "The axes of the k-space samples' array, as in frame,coil,sample or coil,y,x."),
                (
                    "projections",
                    "The name of the array of projections in an HDF5 or MATLAB file, if there are several candidates.",
                ),
                ("angles", "The name of the array of projection angles."),
                ("flat", "The name of the flat field's array, or none."),
                ("dark", "The name of the dark field's array, or none."),
                (
                    "keys",
                    "The name of the array that marks frames as 0 projection, 1 flat and 2 dark, or none.",
                ),
            )
        }
        for field in self.names.values():
            field.native.setPlaceholderText("auto")
            self.labels_by_keyword[field.name] = field.label
        for chooser in (self.file, self.values_file):
            chooser.choose_btn.text = "Browse…"
        self._opened: list[Any] = []
        self.file.line_edit.native.returnPressed.connect(self.guard(self.run))
        self.add_below(
            self.button(
                "Browse for a folder…",
                self._choose_folder,
                "Choose a folder of projections or slices, or a Zarr store.",
            ).native
        )
        self.add_below(
            self.button(
                "Save selected layer…",
                self._save,
                "Save all measurements of the selected CT or k-space layer as a .recon file.",
            ).native
        )

    def run(self, open_as: str | None = None) -> None:
        path = _entered_path(self.file)
        values_file = _entered_path(self.values_file)
        if path is None:
            raise InputError("No file is chosen; press Browse, or type its path.")
        reader_options: dict[str, Any] = {
            name: field.value.strip() or None for name, field in self.names.items()
        }
        reader_options |= {"angle_unit": self.angle_unit.value, "values_file": values_file}

        kind = open_as or self.open_as.value

        def work(_: Task) -> tuple[Any, list[LayerData]]:
            found: Any
            if kind == "auto":
                found = open_any(path, **reader_options)
            elif kind == "image":
                found = open_images(path)
            elif kind == "scan":
                found = open_measurements(path, **reader_options)
            else:
                found = open_kspace(path, **reader_options)
            return found, opened_layers(
                found, file_stem(path).removesuffix(".ome"), Origin(path.absolute(), reader_options)
            )

        def done(value: tuple[Any, list[LayerData]]) -> None:
            found, layers = value
            if open_as:  # the same file again as another kind, which replaces the first reading
                self._remove_opened_layers()
            self._opened = [
                weakref.ref(add_layer(self.viewer, layer, alone=layer is layers[0])) for layer in layers
            ]
            first = self._opened[0]()
            notes = (found[0] if isinstance(found, list) else found).notes
            self.viewer.layers.selection.active = first
            self.show_report(
                f"Opened {describe_contents(found)}.",
                *self._offer_other_kind(found, path, kind),
                *notes,
                actions=suggest_next_steps(self.viewer, first),
                about=[first],
            )

        self.start(work, done)

    def _remove_opened_layers(self) -> None:
        for ref in self._opened:
            if (layer := ref()) in self.viewer.layers:
                self.viewer.layers.remove(layer)

    def _offer_other_kind(self, found: Any, path: Path, kind: str) -> list[ReportLine]:
        """Return a report line that reopens an image as a scan, or a scan as an image, if the file could be both."""
        if isinstance(found, list) and len(found) == 1 and could_be_scan(found[0]):
            action = Action("Open as a scan instead", partial(self.run, "scan"))
            return [ReportLine("It could also be a CT scan.", [action])]
        if isinstance(found, Scan) and (kind == "scan" or path.is_dir() or file_ending(path) in MRC_ENDINGS):
            action = Action("Open as an image instead", partial(self.run, "image"))
            return [ReportLine("It could also be an image.", [action])]
        return []

    def _choose_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.native, "Choose a folder"):
            self.file.line_edit.value = folder

    def _save(self) -> None:
        layer = self.viewer.layers.selection.active
        save = make_measurements_saver(layer)
        if path := self.ask_for_file(
            "Save the measurements", f"Measurements (*{SAVED_ENDING})", layer.name + SAVED_ENDING
        ):
            self.start(lambda _: save(path), lambda _: self.show_report(f"Saved {path.name}."))
