"""The base class of widgets that run one operation: its options, its job, its result layers and its report."""

import weakref
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from magicgui.widgets import Container, PushButton

from .. import algorithms
from ..algorithms.core import Diagnostic, InputError, Keyword, Remedy, reword, subprogress
from ..io import Recipe
from ..jobs import OPERATIONS, Inputs, Job, Outcome, run, warnings_in
from ..layers import (
    MAP,
    LayerData,
    add_layer,
    hide_for,
    raise_to_top,
    remember_inputs,
    results_of,
    show_colorbar,
)
from ._fields import Form, InputSettings, set_values
from ._panel import Panel
from ._preview import PreviewLayer
from ._recipe_menu import RecipeMenu
from ._report import Action, ReportLine
from ._report_text import describe_option, describe_scores, describe_steps, summarize_outcomes
from ._runner import Task


@dataclass
class RunPlan:
    """Everything needed to run on one input off the GUI thread.

    `build` makes the job from the mask that `read_mask` returns. `layers` turns the outcome into layers, the result
    first.
    """

    inputs: Inputs
    build: Callable[[Any], Job]
    layers: Callable[[Outcome], list[LayerData]]
    read_mask: Callable[[], Any] = lambda: None
    mask_name: str = ""
    value_unit: str = "grey levels"
    region: str = ""  # in words, if the run is limited to one

    def job(self) -> Job:
        self.inputs.mask = self.read_mask()
        job = self.build(self.inputs.mask)
        self.inputs.seal()
        return job


FinishedRun = tuple[RunPlan, Outcome, list[LayerData]]


class OperationPanel(Panel):
    """A subclass adds its input and then its options, and implements `sources` and `prepare_run`."""

    is_shown_alone = False  # true where input and result have different coordinates, as sinogram and slice do

    def __init__(self, viewer: Any, operation: str) -> None:
        super().__init__(viewer)
        self.operation = OPERATIONS[operation]
        self.preparation: Form | None = None
        self.preview = PreviewLayer(self.viewer)
        self._settings = InputSettings()
        self._own_fields: list[Any] = []
        self._fields_of_run: dict[Any, Any] = {}
        self._loaded: dict[Any, Any] = {}
        self.listen(self.viewer.layers.events.removed, self.preview.on_removed)
        self._menu = menu = RecipeMenu(self, self.operation, self.use, self.reset)
        for button in (menu.save_button.native, menu.button):
            self.buttons.layout().addWidget(button)

    def prepare_run(self, layer: Any) -> RunPlan:
        """Copy what a run on this layer needs from the fields and the viewer."""
        raise NotImplementedError

    def sources(self) -> list[Any]:
        """Return the layers to run on."""
        raise NotImplementedError

    def on_input(self) -> None:
        """Show the fields that suit a new input."""

    def options_from_file(self) -> dict[str, Any]:
        """Return the preprocessing options that the input's file states, such as a scan's geometry."""
        return {}

    def on_result(self, outcome: Outcome, layer: Any, source: Any) -> None:
        """Adjust the viewer after a result's layer is added. `source` is None if the input was deleted."""

    def check(self, plan: RunPlan, outcome: Outcome) -> None:
        """Raise an InputError for an outcome that is not worth a layer. This is called off the GUI thread."""

    def on_close(self) -> None:
        self.preview.drop()

    # Options

    def add_options(self, without: Collection[str] = (), folded: Collection[str] = ()) -> None:
        """Add the fields of the operation, and of the step that prepares its input."""
        self.form = self.add_form(self.operation.function, without, folded)
        if self.operation.prepared_by:
            self.preparation = self.add_form(
                getattr(algorithms, self.operation.prepared_by), self.operation.keywords, folded
            )

    def follow_input(self, *own_fields: Any) -> None:
        """Reset input-specific settings whenever the input changes. Call this once all fields are added.

        `own_fields` are the subclass's own fields that describe the input.
        """
        assert self.input is not None
        self._own_fields = list(own_fields)
        fields = [*own_fields, *(field for form in self.forms for field in form.fields.values())]
        self._settings.defaults = {field: field.value for field in fields}
        self.input.field.changed.connect(self.guard(self._switch_input))
        self._switch_input()

    @property
    def forms(self) -> list[Form]:
        return [self.form, self.preparation] if self.preparation else [self.form]

    def recipe(self, **more: Any) -> Recipe:
        """Return what the fields ask for."""
        preparation = self.preparation.values() if self.preparation else {}
        return Recipe(self.operation.name, self.form.values(), preparation, **more)

    def use(self, recipe: Recipe) -> None:
        """Put a recipe into the fields."""
        self.form.set(recipe.parameters)
        if self.preparation:
            self.preparation.set(recipe.preparation)
        self._loaded = {field: field.value for form in self.forms for field in form.fields.values()}

    def reset(self) -> None:
        set_values(
            {field: self._settings.defaults[field] for field in self._own_fields} | self.folded.defaults
        )
        self.use(Recipe(self.operation.name))

    def put_options(self, options: dict[str, Any]) -> None:
        """Set some fields, and leave the others."""
        for form in self.forms:
            shown = form.shown(options)
            set_values({field: shown[field] for name, field in form.fields.items() if name in options})

    def can_apply(self, remedy: Remedy) -> bool:
        """Tell whether this widget can offer a button for a warning's remedy."""
        return True

    def apply_remedy(self, remedy: Remedy) -> None:
        """Set the options that a warning suggests, and run again."""
        self.put_options(remedy.options)
        self.run()

    def _switch_input(self) -> None:
        assert self.input is not None
        layer = self.input.layer
        from_file = self.preparation.shown(self.options_from_file()) if self.preparation else {}
        were_reset = self._settings.switch(layer and layer.unique_id, self._fields_to_reset(), from_file)
        self.folded.defaults |= {
            field: value for field, value in from_file.items() if field in self.folded.defaults
        }
        for form in self.forms:
            form.show_placeholders({})
        self.on_input()
        self.update_layout()
        if were_reset and not self.runner.is_busy:
            names = ", ".join(self.labels_by_keyword.get(field.name, field.label) for field in were_reset)

            def keep() -> None:
                set_values(were_reset)
                self.show_report(f"Kept {names}.")

            self.show_report(
                "Settings that belonged to the previous input were reset.",
                ReportLine(f"{names}.", [Action("Keep them", keep)]),
            )

    def _fields_to_reset(self) -> list[Any]:
        """Return the fields that describe the input: those that are estimated from the data unless given.

        In the image widgets, a value typed into a visible field is meant for the next image too, and so is left out.
        """
        reconstructs = self.operation.reconstructs
        fields = list(self._own_fields)
        for form in self.forms:
            for name, keyword in form.keywords.items():
                field = form.fields[name]
                is_folded = field in self.folded.defaults
                is_automatic = keyword.default is None or (keyword.default == "auto" and is_folded)
                is_geometry = reconstructs and form is self.preparation
                if not (is_automatic or is_geometry) or name in self.operation.carried:
                    continue
                is_from_recipe = field in self._loaded and self._loaded[field] == field.value
                if reconstructs or is_folded or is_from_recipe:
                    fields.append(field)
        return fields

    # Running

    def start(self, work: Callable[[Task], Any], done: Callable[[Any], None]) -> None:
        super().start(work, done)
        fields = (
            field for field in (*self.main, *self.more) if not isinstance(field, PushButton | Container)
        )
        self._fields_of_run = {field: field.value for field in fields}

    def run(self) -> None:
        sources = self.sources()
        plans = [self.prepare_run(layer) for layer in sources]
        source_refs = [weakref.ref(layer) for layer in sources]

        def work(task: Task) -> list[FinishedRun]:
            finished = []
            for i, plan in enumerate(plans):
                report = subprogress(task, i / len(plans), (i + 1) / len(plans))
                drafts = None if len(plans) > 1 else self.make_draft_callback(plan, source_refs[i], task)
                try:
                    outcome = run(plan.job(), report, drafts)
                    self.check(plan, outcome)
                except InputError as error:
                    if len(plans) == 1:
                        raise
                    raise InputError(f"{plan.inputs.name}: {error}", code=error.code) from error
                finished.append((plan, outcome, plan.layers(outcome)))
            return finished

        def done(finished: list[FinishedRun]) -> None:
            self.preview.drop()
            added = [
                self._add_result_layers(*one, source())
                for one, source in zip(finished, source_refs, strict=True)
            ]
            # Several inputs stay selected for the next run. Otherwise select the result, for Save and Recipe.
            remaining = [
                layer
                for source in source_refs
                if (layer := source()) is not None and layer in self.viewer.layers
            ]
            self.viewer.layers.selection = set(
                remaining if len(remaining) > 1 else [layers[0] for layers in added]
            )
            self._menu.last_results = [weakref.ref(layers[0]) for layers in added]
            self.report_results(finished, source_refs, added)

        self.start(work, done)

    def make_draft_callback(
        self, plan: RunPlan, source: Callable[[], Any], task: Task
    ) -> Callable[[Outcome], None]:
        """Return the callback by which the worker thread shows an intermediate result as the preview."""
        return lambda draft: task.post(self.show_preview, plan.layers(draft)[0], plan.inputs.name, source())

    def show_preview(self, layer: LayerData, name: str, source: Any = None) -> Any:
        """Show a preview layer. That of a channel or a 3D view is translucent, so its `source` is hidden meanwhile."""
        is_translucent = "blending" in layer[1] or self.viewer.dims.ndisplay == 3
        hidden = []
        if source is not None and is_translucent and not self.is_shown_alone:
            hidden = [source, *results_of(self.viewer, source)]
        return self.preview.show(layer, name, source, self.is_shown_alone, hidden)

    def cancel(self) -> None:
        super().cancel()
        if self.preview.layer is not None:
            self.show_report("Cancelled. The preview is not a finished result.")

    def report_results(
        self, finished: list[FinishedRun], sources: list[Any], added: list[list[Any]], headline: str = ""
    ) -> None:
        """Show the report of finished runs.

        `sources` holds a weak reference to each run's input, and `added` each run's new layers, the result first.
        """
        lines: list[ReportLine] = []
        is_batch = len(finished) > 1
        offered: set[str] = set()  # the labels of the remedies that have a button already
        for (plan, outcome, _), source, (_, *others) in zip(finished, sources, added, strict=True):
            for note in self._collect_notes(plan, outcome):
                remedy = note.remedy if isinstance(note, Diagnostic) and not is_batch else None
                actions = []
                if remedy and remedy.label not in offered and self.can_apply(remedy):
                    offered.add(remedy.label)
                    actions.append(self._remedy_action(remedy, source))
                text = f"{plan.inputs.name}: {note}" if is_batch else note
                lines.append(
                    ReportLine(reword(note, text) if isinstance(note, Diagnostic) else text, actions)
                )
            lines += self._offer_maps([layer for layer in others if MAP in layer.metadata], is_batch)
        plan, outcome, _ = finished[-1]
        for form, chosen in zip(
            self.forms, (outcome.result.parameters, outcome.recipe.preparation), strict=False
        ):
            form.show_placeholders(chosen)
        headline = headline or summarize_outcomes([outcome for _, outcome, _ in finished])
        if plan.region:
            headline = f"{headline} It covers only the region."
        self.show_report(headline, *lines, about=[layers[0] for layers in added])

    def _collect_notes(self, plan: RunPlan, outcome: Outcome) -> list[str]:
        notes = describe_scores(outcome, plan.value_unit, self.describe_option)
        if plan.region:
            notes.append(f"The region was {plan.region}.")
        if plan.mask_name:
            notes.append(f"The mask was {plan.mask_name}.")
        history = outcome.recipe.history
        return [*notes, *outcome.result.notes, *warnings_in(history), *describe_steps(history)]

    def _offer_maps(self, maps: list[Any], by_layer_name: bool) -> list[ReportLine]:
        """Return a line with a button for each hidden map, which shows it over the result or hides it again."""

        def toggle(layer_ref: Callable[[], Any]) -> None:
            if (layer := layer_ref()) is None or layer not in self.viewer.layers:
                raise InputError("That map was deleted; press Run again.")
            layer.visible = not layer.visible
            raise_to_top(self.viewer, layer)
            show_colorbar(self.viewer, layer)

        names = [layer.name if by_layer_name else layer.metadata[MAP] for layer in maps]
        actions = [
            Action(f"Show {name}", partial(toggle, weakref.ref(layer)))
            for name, layer in zip(names, maps, strict=True)
        ]
        return [ReportLine(f"Also added: {', '.join(names)}.", actions)] if maps else []

    def describe_option(self, keyword: Keyword, value: Any, units: Mapping[str, str]) -> str:
        return describe_option(keyword, value, units)

    def _remedy_action(self, remedy: Remedy, source: Callable[[], Any]) -> Action:
        """Return a remedy's button. If the input has changed since, it first restores this run's input and fields."""
        fields = self._fields_of_run

        def apply() -> None:
            assert self.input is not None
            if source() not in self.input.layers:
                raise InputError("That run's input layer was deleted; open it again.")
            if self.input.layer is not source():
                self.input.layer = source()
                set_values(fields)
            self.apply_remedy(remedy)

        return Action(remedy.label, apply)

    def _add_result_layers(
        self, plan: RunPlan, outcome: Outcome, layers: list[LayerData], source: Any
    ) -> list[Any]:
        """Add one run's layers to the viewer and return them, the result first."""
        added = add_layer(self.viewer, layers[0], self.is_shown_alone)
        maps = [add_layer(self.viewer, layer) for layer in layers[1:]]
        source = source if source is not None and source in self.viewer.layers else None
        if source is not None and "blending" in layers[0][1]:  # blended layers would add up on screen
            hide_for(self.viewer, added, [source, *results_of(self.viewer, source)])
        remember_inputs(self.viewer, added, plan.inputs, source)
        self.on_result(outcome, added, source)
        return [added, *maps]
