"""Applying every step of a recipe to a file or a folder, from the Recipe menu."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QMessageBox

from ..algorithms.core import Diagnostic, InputError, make_warning, reword, sentence, span
from ..io import Recipe, read_recipe, stem
from ..jobs import NO_FILE, FileRun, files_in, needs_of, replay_run, run, warnings_in
from ..layers import LayerData, add, opened_layers, recipe_of
from ._panel import Panel
from ._runner import Task
from ._words import steps_in_words

RECIPE_FILES = "Recipes and results (*.json *.tif *.tiff *.png *.nii *.gz)"
_ANY_FILE = "All files (*)"


def apply_to_file(panel: Panel, result: Any) -> None:
    """Ask for a file, run the steps of the result on it, and add what comes out as a layer."""
    if (recipe := _ask_for_recipe(panel, result)) is None:
        return
    if (source := panel.ask_for_file("Apply the recipe to", _ANY_FILE)) is None:
        return
    if (replay := _ask_for_needs(panel, recipe, for_folder=False)) is None:
        return

    def work(task: Task) -> tuple[Recipe, list[LayerData]]:
        job, _ = replay.job(source, task)
        outcome = run(job, span(task, replay.building, 1))
        name = f"{stem(source)} {job.operation.label(outcome.recipe.parameters)}"
        return outcome.recipe, opened_layers([outcome.output], name, None)

    def done(value: tuple[Recipe, list[LayerData]]) -> None:
        steps, layer = value[0].steps, add(panel.viewer, value[1][0], alone=True)
        said = f"Applied {_count(len(steps), 'step')} to {source.name}."
        panel.tell(said, *warnings_in(steps), *steps_in_words(steps), about=[layer])

    panel.start(work, done)


def apply_to_folder(panel: Panel, result: Any) -> None:
    """Ask for a folder of inputs and one for the results, and run the steps of the result on each file."""
    if (recipe := _ask_for_recipe(panel, result)) is None:
        return
    if (source := _ask_for_folder(panel, "Apply the recipe to each file of")) is None:
        return
    if (replay := _ask_for_needs(panel, recipe, for_folder=True)) is None:
        return
    if (output := _ask_for_folder(panel, "Write the results into")) is None:
        return

    def work(task: Task) -> tuple[int, int, list[Diagnostic]]:
        if (files := files_in(source, output, "tif")) is None:
            raise InputError(f"{source.name} or {output.name} is one image; choose two folders of files.")
        batch, done, notes = replay.for_batch(files), 0, []
        for number, (file, target) in enumerate(files):
            try:
                outcome = batch.run(file, target, span(task, number / len(files), (number + 1) / len(files)))
            except Exception as error:  # one file must not cost the others
                task(number / len(files))  # which raises again if the run was cancelled
                notes.append(make_warning("file-failed", f"{file.name} gave no result: {sentence(error)}"))
                continue
            done += 1
            notes += [
                reword(warning, f"{file.name}: {warning}") for warning in warnings_in(outcome.recipe.steps)
            ]
        return done, len(files), notes

    def finish(value: tuple[int, int, list[Diagnostic]]) -> None:
        done, count, notes = value
        panel.tell(
            f"Wrote the results of {done} of {_count(count, 'file')} into {output.name}.",
            *notes,
        )

    panel.start(work, finish)


def _ask_for_recipe(panel: Panel, result: Any) -> Recipe | None:
    if result is not None:
        return recipe_of(result)
    path = panel.ask_for_file("No result is selected; choose a recipe or a saved result", RECIPE_FILES)
    return None if path is None else read_recipe(path)


def _ask_for_needs(panel: Panel, recipe: Recipe, for_folder: bool) -> FileRun | None:
    """Ask for each mask or other input that a step had. None if the user gives up."""
    files: dict[str, list[Path]] = {}
    for need, words in needs_of(recipe):
        box = QMessageBox(QMessageBox.Icon.Question, "Apply a recipe", f"{words}.", parent=panel.native)
        role = QMessageBox.ButtonRole.AcceptRole
        one = box.addButton("Choose a file…", role)
        each = box.addButton("A folder with one for each…", role) if for_folder and need == "mask" else None
        without = box.addButton("Do without", role)
        box.addButton(QMessageBox.StandardButton.Cancel)
        box.exec()
        path = None
        if box.clickedButton() is one:
            path = panel.ask_for_file(words, _ANY_FILE)
        elif each is not None and box.clickedButton() is each:
            path = _ask_for_folder(panel, f"{words} for each file, of the same name")
        elif box.clickedButton() is without:
            path = Path(NO_FILE)
        if path is None:
            return None
        files.setdefault(need, []).append(path)
    return replay_run(recipe, files)


def _ask_for_folder(panel: Panel, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(panel.native, title)
    return Path(name) if name else None


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
