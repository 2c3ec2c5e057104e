"""The Save result button and the Recipe menu, which shows, saves, loads, copies and replays a result's recipe."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog, QMenu, QMessageBox, QPushButton

from ..algorithms.core import Diagnostic, InputError, Notes, describe_error, make_warning, reword, subprogress
from ..io import RECORD_KEY, Recipe, file_stem, read_recipe, write_recipe
from ..jobs import (
    NO_FILE,
    FileRun,
    Operation,
    as_command,
    as_python,
    command_for,
    files_in,
    locate_input_files,
    python_for,
    replay_run,
    required_inputs,
    run,
    warnings_in,
)
from ..layers import LayerData, add_layer, inputs_of, make_image_saver, opened_layers, recipe_of
from ._fields import wrap_tooltip
from ._panel import Panel
from ._report_text import describe_steps
from ._runner import Task

_NO_INPUT = make_warning(
    "input-unknown",
    "This result was not made in this window, so its input is unknown; fill in the input's path.",
)
_ONE_OF_SEVERAL = make_warning(
    "one-result-saved", "The file holds only one of the run's results; select and save each of the others."
)

RECIPE_FILES = "Recipes and results (*.json *.tif *.tiff *.png *.nii *.gz)"
_ANY_FILE = "All files (*)"


class RecipeMenu:
    """Each entry acts on the result that is selected in the layer list, or else on the widget's last one."""

    def __init__(
        self, panel: Panel, operation: Operation, use: Callable[[Recipe], None], reset: Callable[[], None]
    ) -> None:
        self._panel = panel
        self._operation = operation
        self._use = use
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
        tooltip = "Show, save or reuse the steps and parameters that produced the selected result."
        self.button = QPushButton("Recipe", toolTip=wrap_tooltip(tooltip))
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
        layers = (ref() for ref in self.last_results)
        return [layer for layer in layers if layer is not None and layer in self._panel.viewer.layers]

    def _result(self) -> Any:
        if (layer := self._result_or_none()) is None:
            raise InputError(
                "The selected layer is not a result of this plugin; select one, or press Run first."
            )
        return layer

    def _show_history(self) -> None:
        layer = self._result()
        steps = recipe_of(layer).steps
        self._panel.show_report(
            f"{layer.name} was made in {_pluralize(len(steps), 'step')}.",
            *warnings_in(steps),
            *describe_steps(steps),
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
            if folded := ", ".join(field.label for field in panel.folded.changed_fields):
                notes.append(f"Set under More options: {folded}.")
            if len(steps) > 1:
                notes.append(f"That is one of its {len(steps)} steps; Apply to a file runs them all.")
            panel.show_report(f"Loaded the recipe of {path.name}.", *notes)

    def _save(self) -> None:
        panel = self._panel
        layer = self._result()
        recipe = recipe_of(layer)
        if path := panel.ask_for_file("Save the recipe", "Recipe (*.json)", f"{layer.name}.json"):
            write_recipe(path, recipe, overwrite=True)
            panel.show_report(f"Saved {path.name}.", about=[layer])

    def _save_image(self) -> None:
        panel = self._panel
        layer = self._result()
        save = make_image_saver(layer)
        kinds = "Images (*.tif *.ome.tif *.zarr *.nii.gz *.png *.npy)"
        if path := panel.ask_for_file(f"Save {layer.name}", kinds, f"{layer.name}.tif"):
            path = path if path.suffix else _add_tif_extension(path)
            headline = f"Saved {layer.name} as {path.name}."
            warnings = warnings_in(recipe_of(layer).steps)
            if layer is not panel.viewer.layers.selection.active and len(self._last_results()) > 1:
                warnings.insert(0, _ONE_OF_SEVERAL)

            def done(notes: tuple[Diagnostic, ...]) -> None:
                panel.show_report(
                    headline, *(make_warning(note.code, note) for note in notes), *warnings, about=[layer]
                )

            panel.start(lambda _: save(path), done)

    def _copy(self, in_python: bool) -> None:
        panel = self._panel
        layer = self._result()
        recipe = recipe_of(layer)
        inputs = inputs_of(layer)
        name = layer.name

        def work(_: Task) -> tuple[str, list[str]]:
            if inputs is None:
                return (as_python if in_python else as_command)(recipe), [_NO_INPUT]
            files = locate_input_files(inputs, recipe)
            text = python_for(files, recipe) if in_python else command_for(files, recipe, name)
            return text, [
                make_warning("temporary-input", f"{note} Move it to keep it.") for note in files.notes
            ]

        def done(value: tuple[str, list[str]]) -> None:
            text, notes = value
            QApplication.clipboard().setText(text)
            panel.show_report(
                f"Copied as {'Python' if in_python else 'a command'}.", *notes, text, about=[layer]
            )

        panel.start(work, done)


def _add_tif_extension(path: Path) -> Path:
    """Append .tif, unless that file exists: the dialog confirmed overwriting only for the name as typed."""
    named = path.with_name(f"{path.name}.tif")
    if named.exists():
        raise InputError(f"{named.name} exists; type the name with its extension to replace it.")
    return named


def apply_to_file(panel: Panel, result: Any) -> None:
    """Ask for a file, run the steps of the result on it, and add what comes out as a layer."""
    if (recipe := _ask_for_recipe(panel, result)) is None:
        return
    if (source := panel.ask_for_file("Apply the recipe to", _ANY_FILE)) is None:
        return
    if (replay := _ask_for_extra_inputs(panel, recipe, for_folder=False)) is None:
        return

    def work(task: Task) -> tuple[Recipe, list[LayerData]]:
        job, _ = replay.job(source, task)
        outcome = run(job, subprogress(task, replay.building, 1))
        name = f"{file_stem(source)} {job.operation.label(outcome.recipe.parameters)}"
        return outcome.recipe, opened_layers([outcome.output], name, None)

    def done(value: tuple[Recipe, list[LayerData]]) -> None:
        applied, layers = value
        steps = applied.steps
        layer = add_layer(panel.viewer, layers[0], alone=True)
        headline = f"Applied {_pluralize(len(steps), 'step')} to {source.name}."
        panel.show_report(headline, *warnings_in(steps), *describe_steps(steps), about=[layer])

    panel.start(work, done)


def apply_to_folder(panel: Panel, result: Any) -> None:
    """Ask for a folder of inputs and one for the results, and run the steps of the result on each file."""
    if (recipe := _ask_for_recipe(panel, result)) is None:
        return
    if (source := _ask_for_folder(panel, "Apply the recipe to each file of")) is None:
        return
    if (replay := _ask_for_extra_inputs(panel, recipe, for_folder=True)) is None:
        return
    if (output := _ask_for_folder(panel, "Write the results into")) is None:
        return

    def work(task: Task) -> tuple[int, int, list[Diagnostic]]:
        if (files := files_in(source, output, "tif")) is None:
            raise InputError(
                f"{source.name} or {output.name} is a single image; choose an input folder and an output folder."
            )
        batch = replay.for_batch(files)
        done = 0
        notes = Notes()
        for number, (file, target) in enumerate(files):
            try:
                outcome = batch.run(
                    file, target, subprogress(task, number / len(files), (number + 1) / len(files))
                )
            except Exception as error:  # one bad file must not stop the others
                task(number / len(files))  # which raises again if the run was cancelled
                notes.warn("file-failed", f"{file.name} gave no result: {describe_error(error)}")
                continue
            done += 1
            notes += [
                reword(warning, f"{file.name}: {warning}") for warning in warnings_in(outcome.recipe.steps)
            ]
        return done, len(files), notes

    def finish(value: tuple[int, int, list[Diagnostic]]) -> None:
        done, count, notes = value
        panel.show_report(
            f"Wrote the results of {done} of {_pluralize(count, 'file')} into {output.name}.",
            *notes,
        )

    panel.start(work, finish)


def _ask_for_recipe(panel: Panel, result: Any) -> Recipe | None:
    if result is not None:
        return recipe_of(result)
    path = panel.ask_for_file("No result is selected; choose a recipe or a saved result", RECIPE_FILES)
    return None if path is None else read_recipe(path)


def _ask_for_extra_inputs(panel: Panel, recipe: Recipe, for_folder: bool) -> FileRun | None:
    """Ask for each mask or other extra input that a step had. Return the replay, or None if the user cancels."""
    files: dict[str, list[Path]] = {}
    for need, question in required_inputs(recipe):
        box = QMessageBox(QMessageBox.Icon.Question, "Apply a recipe", f"{question}.", parent=panel.native)
        role = QMessageBox.ButtonRole.AcceptRole
        one = box.addButton("Choose a file…", role)
        each = (
            box.addButton("A folder with one mask per file…", role) if for_folder and need == "mask" else None
        )
        without = box.addButton("Run without it", role)
        box.addButton(QMessageBox.StandardButton.Cancel)
        box.exec()
        path = None
        if box.clickedButton() is one:
            path = panel.ask_for_file(question, _ANY_FILE)
        elif each is not None and box.clickedButton() is each:
            path = _ask_for_folder(panel, f"{question} for each file, of the same name")
        elif box.clickedButton() is without:
            path = Path(NO_FILE)
        if path is None:
            return None
        files.setdefault(need, []).append(path)
    return replay_run(recipe, files)


def _ask_for_folder(panel: Panel, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(panel.native, title)
    return Path(name) if name else None


def _pluralize(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
