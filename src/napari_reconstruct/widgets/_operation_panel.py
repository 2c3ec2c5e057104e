"""A widget for one operation: its options, its run as a job, and its recipes."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QApplication, QMenu, QPushButton

from .. import algorithms
from ..io import Recipe, read_recipe, write_recipe
from ..jobs import OPERATIONS, Job, Outcome, as_command, as_python, report, run, warnings_of
from ..layers import TEMPORARY, LayerData, add, recipe_of, save_image_of
from ._fields import Form, wrapped
from ._panel import Panel
from ._runner import Task


class OperationPanel(Panel):
    """A subclass says which job to run, and which layers come of it."""

    def __init__(self, viewer: Any, operation: str) -> None:
        super().__init__(viewer)
        self._operation = OPERATIONS[operation]
        self.preparation: Form | None = None
        self._preview: Any = None
        menu = QMenu(self.native)
        for text, action in (
            ("Load recipe…", self._load),
            ("Save recipe…", self._save),
            ("Save image with recipe…", self._save_image),
            ("Copy as Python", partial(self._copy, as_python)),
            ("Copy as command", partial(self._copy, as_command)),
            ("Reset options", lambda: self.use(Recipe(operation))),
        ):
            menu.addAction(text).triggered.connect(self.guard(action))
        button = QPushButton(
            "Recipe",
            toolTip=wrapped("Keep or reuse the settings of the result that is selected in the layer list."),
        )
        button.setMenu(menu)
        self.run_button.native.parent().layout().addWidget(button)

    def add_options(self, without: Collection[str] = ()) -> None:
        """Add the fields of the operation, and of the step that prepares its input."""
        self.form = self.add_form(self._operation.function, without)
        if self._operation.prepared_by:
            self.preparation = self.add_form(
                getattr(algorithms, self._operation.prepared_by), self._operation.keywords
            )

    def recipe(self, **more: Any) -> Recipe:
        """Return what the fields ask for."""
        return Recipe(
            self._operation.name,
            self.form.values(),
            self.preparation.values() if self.preparation else {},
            **more,
        )

    def use(self, recipe: Recipe) -> None:
        """Put a recipe into the fields."""
        self.form.set(recipe.parameters)
        if self.preparation:
            self.preparation.set(recipe.preparation)

    def run_job(
        self,
        build: Callable[[], Job],
        layers: Callable[[Outcome], list[LayerData]],
        *,
        alone: bool = False,
        solve: Callable[[Job, Task], Outcome] | None = None,
    ) -> None:
        """Build and run a job off the GUI thread, and add the layers of its outcome; the first is the result.

        One slice of a stack shows while the others are solved.
        """

        def work(task: Task) -> tuple[Outcome, list[LayerData]]:
            job = build()
            outcome = (
                solve(job, task)
                if solve
                else run(job, task, lambda first: task.post(self.show_preview, layers(first)[0], alone))
            )
            return outcome, layers(outcome)

        def done(value: tuple[Outcome, list[LayerData]]) -> None:
            outcome, (result, *others) = value
            self.drop_preview()
            added = add(self.viewer, result, alone)
            for layer in others:
                add(self.viewer, layer)
            self.form.hint(outcome.result.parameters)
            self.on_result(outcome)
            self.viewer.layers.selection.active = added
            if self.preparation:
                self.preparation.hint(outcome.recipe.preparation)
            hidden = [
                keywords["name"].removeprefix(result[1]["name"]).strip()
                for _, keywords, _ in others
                if not keywords.get("visible", True)
            ]
            said = [*report(outcome), *([f"Also added, hidden: {', '.join(hidden)}."] if hidden else [])]
            if warnings := warnings_of(outcome.result):
                self.complain(*warnings, *said)
            else:
                self.tell(*said)

        self.start(work, done)

    def on_result(self, outcome: Outcome) -> None:
        """Show more of a finished run than its layers and its report."""

    def show_preview(self, layer: LayerData, alone: bool = False) -> Any:
        """Show a layer in the place of the last preview, and leave the selection as it is."""
        data, keywords, kind = layer
        name, shown = f"{keywords['name']} preview", self._preview
        if shown in self.viewer.layers and (shown.name, shown.data.ndim) == (name, data.ndim):
            shown.data = data
            for place in ("scale", "translate"):
                if place in keywords and not np.array_equal(getattr(shown, place), keywords[place]):
                    setattr(shown, place, keywords[place])
            return shown
        self.drop_preview()
        selected = self.viewer.layers.selection.active
        self._preview = add(
            self.viewer, (data, keywords | {"name": name, "metadata": {TEMPORARY: True}}, kind), alone
        )
        self.viewer.layers.selection.active = selected
        return self._preview

    def drop_preview(self) -> None:
        preview, self._preview = self._preview, None
        if preview is not None and preview in self.viewer.layers:
            self.viewer.layers.remove(preview)

    def _load(self) -> None:
        if path := self.ask_for_file(
            "Load a recipe", "Recipes and results (*.json *.tif *.tiff *.png *.nii *.gz)"
        ):
            self.use(self._operation.check(read_recipe(path)))
            self.tell(f"Loaded the recipe of {path.name}.")

    def _save(self) -> None:
        layer = self.viewer.layers.selection.active
        recipe = recipe_of(layer)
        if path := self.ask_for_file("Save the recipe", "Recipe (*.json)", f"{layer.name}.json"):
            write_recipe(path, recipe, overwrite=True)
            self.tell(f"Saved {path.name}.")

    def _save_image(self) -> None:
        layer = self.viewer.layers.selection.active
        recipe_of(layer)
        save = save_image_of(layer)
        if path := self.ask_for_file(
            "Save the image", "Images (*.tif *.ome.tif *.zarr *.nii.gz *.png *.npy)", f"{layer.name}.tif"
        ):
            self.start(lambda _: save(path), lambda notes: self.tell(f"Saved {path.name}.", *notes))

    def _copy(self, write: Callable[[Recipe], str]) -> None:
        text = write(recipe_of(self.viewer.layers.selection.active))
        QApplication.clipboard().setText(text)
        self.tell("Copied:", text)
