"""The buttons Save result and Recipe: keeping a result, and showing, reusing and copying how it was made."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QMenu, QPushButton

from ..algorithms.core import InputError, make_warning
from ..io import RECORD_KEY, Recipe, read_recipe, write_recipe
from ..jobs import Operation, as_command, as_python, command_for, on_disk, python_for, warnings_in
from ..layers import inputs_of, recipe_of, save_image_of
from ._fields import wrapped
from ._panel import Panel
from ._replay import RECIPE_FILES, apply_to_file, apply_to_folder
from ._runner import Task
from ._words import steps_in_words

_NO_INPUT = make_warning(
    "input-unknown", "This result was not made in this window, so its input is not known; fill that in."
)
_ONE_OF_SEVERAL = make_warning(
    "one-result-saved", "The file holds none of the run's other results; select each one, and save it."
)


class RecipeMenu:
    """Each entry acts on the result that is selected in the layer list, or else on the widget's last one."""

    def __init__(
        self, panel: Panel, operation: Operation, use: Callable[[Recipe], None], reset: Callable[[], None]
    ) -> None:
        self._panel, self._operation, self._use = panel, operation, use
        self.last_results: list[Callable[[], Any]] = []  # weak references to their layers
        menu = QMenu(panel.native)
        for text, action in (
            ("Show history", self._show_history),
            ("Apply to a file…", lambda: apply_to_file(panel, self._result_or_none())),
            ("Apply to a folder…", lambda: apply_to_folder(panel, self._result_or_none())),
            ("Load recipe…", self._load),
            ("Save recipe…", self._save),
            ("Save image with recipe…", self._save_image),
            ("Copy as Python", lambda: self._copy(in_python=True)),
            ("Copy as command", lambda: self._copy(in_python=False)),
            ("Reset options", reset),
        ):
            menu.addAction(text).triggered.connect(panel.guard(action))
        tooltip = "Show, keep or reuse the steps that made the result which is selected in the layer list."
        self.button = QPushButton("Recipe", toolTip=wrapped(tooltip))
        self.button.setMenu(menu)
        self.save_button = panel.button(
            "Save result…", self._save_image, "Save the selected result with its scale, position and history."
        )

    def _result_or_none(self) -> Any:
        layers = self._panel.viewer.layers
        if (active := layers.selection.active) is not None and RECORD_KEY in active.metadata:
            return active
        return next(reversed(self._last_results()), None)

    def _last_results(self) -> list[Any]:
        layers = (known() for known in self.last_results)
        return [layer for layer in layers if layer is not None and layer in self._panel.viewer.layers]

    def _result(self) -> Any:
        if (layer := self._result_or_none()) is None:
            raise InputError(
                "The selected layer is no result of this plugin; select one, or press Run first."
            )
        return layer

    def _show_history(self) -> None:
        layer = self._result()
        steps = recipe_of(layer).steps
        self._panel.tell(
            f"{layer.name} was made in {len(steps)} step{'s' * (len(steps) > 1)}.",
            *warnings_in(steps),
            *steps_in_words(steps),
            about=[layer],
        )
        self._panel.report.unfold()

    def _load(self) -> None:
        panel = self._panel
        if path := panel.ask_for_file("Load a recipe", RECIPE_FILES):
            steps = read_recipe(path).steps
            ours = [step for step in steps if step.operation == self._operation.name]
            self._use(self._operation.check((ours or steps)[-1]))
            notes = []
            if folded := ", ".join(field.label for field in panel.folded.set_fields):
                notes.append(f"Set under More options: {folded}.")
            if len(steps) > 1:
                notes.append(f"That is one of its {len(steps)} steps; Apply to a file runs them all.")
            panel.tell(f"Loaded the recipe of {path.name}.", *notes)

    def _save(self) -> None:
        panel, layer = self._panel, self._result()
        recipe = recipe_of(layer)
        if path := panel.ask_for_file("Save the recipe", "Recipe (*.json)", f"{layer.name}.json"):
            write_recipe(path, recipe, overwrite=True)
            panel.tell(f"Saved {path.name}.", about=[layer])

    def _save_image(self) -> None:
        panel, layer = self._panel, self._result()
        save, kinds = save_image_of(layer), "Images (*.tif *.ome.tif *.zarr *.nii.gz *.png *.npy)"
        if path := panel.ask_for_file(f"Save {layer.name}", kinds, f"{layer.name}.tif"):
            path = path if path.suffix else _with_free_ending(path)
            said, warnings = f"Saved {layer.name} as {path.name}.", warnings_in(recipe_of(layer).steps)
            if layer is not panel.viewer.layers.selection.active and len(self._last_results()) > 1:
                warnings.insert(0, _ONE_OF_SEVERAL)
            panel.start(
                lambda _: save(path),
                lambda notes: panel.tell(
                    said, *(make_warning(note.code, note) for note in notes), *warnings, about=[layer]
                ),
            )

    def _copy(self, in_python: bool) -> None:
        panel, layer = self._panel, self._result()
        recipe, inputs, name = recipe_of(layer), inputs_of(layer), layer.name

        def work(_: Task) -> tuple[str, list[str]]:
            if inputs is None:
                return (as_python if in_python else as_command)(recipe), [_NO_INPUT]
            files = on_disk(inputs, recipe)
            text = python_for(files, recipe) if in_python else command_for(files, recipe, name)
            return text, [
                make_warning("temporary-input", f"{note} Move it to keep it.") for note in files.notes
            ]

        def done(value: tuple[str, list[str]]) -> None:
            QApplication.clipboard().setText(value[0])
            panel.tell(
                f"Copied as {'Python' if in_python else 'a command'}.", *value[1], value[0], about=[layer]
            )

        panel.start(work, done)


def _with_free_ending(path: Path) -> Path:
    """The dialog has asked about replacing a file only under the name that was typed."""
    named = path.with_name(f"{path.name}.tif")
    if named.exists():
        raise InputError(f"{named.name} exists; type that whole name to replace it.")
    return named
