"""The text of a run's report, with options named by their fields' labels and numbers with their units."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..algorithms.core import Diagnostic, Keyword, reword
from ..algorithms.inverse import round_significant
from ..io import Recipe, common_unit
from ..jobs import OPERATIONS, Outcome, chosen_options, step_name

Describe = Callable[[Keyword, Any, Mapping[str, str]], str]

_OPTION = re.compile(r"`(\w+)`")
_FLAG = re.compile(r" \(--[\w -]+\)")


def substitute_labels(note: str, labels: Mapping[str, str]) -> str:
    """Return the note with a field's label for each `option` in backticks, and without the command's flags."""
    text = _FLAG.sub("", _OPTION.sub(lambda option: labels.get(option[1], option[0]), note))
    return reword(note, text) if isinstance(note, Diagnostic) else text


def summarize_outcomes(outcomes: list[Outcome]) -> str:
    """Return the report's headline: whether there are warnings, and the run time."""
    seconds = sum(outcome.result.scores["seconds"] for outcome in outcomes)
    took = f"{seconds:.1f} s" if seconds < 100 else f"{seconds / 60:.1f} min"
    done = f"Done in {took}" if len(outcomes) == 1 else f"{len(outcomes)} layers done in {took}"
    count = sum(len(step.warnings) for outcome in outcomes for step in outcome.recipe.steps)
    if count:
        return f"Check this result: {count} {'warnings' if count > 1 else 'warning'}. {done}."
    # The headline gives no residual or hold-out error: for a good image they are mostly noise, and would only alarm.
    if outcomes[0].job.operation.has_relative_errors:
        return f"Good result: it is consistent with the measurements. {done}."
    return f"Good result: no check found a problem. {done}."


def describe_steps(steps: Sequence[Recipe]) -> list[str]:
    """Return a line for each step, with its options."""
    lines = []
    for number, step in enumerate(steps, 1):
        options = describe_options(step) if step.operation in OPERATIONS else ""
        lines.append(f"Step {number}, {step_name(step)}: {options or 'default options'}.")
    return lines


def describe_scores(outcome: Outcome, value_unit: str, describe: Describe) -> list[str]:
    """Return a sentence for each score, and one with the values that were chosen automatically."""
    units = {"value": value_unit, "length": _length_unit(outcome)}
    lines = [f"{score[0].upper()}{score[1:]}." for score in _format_scores(outcome, value_unit)]
    if chosen := chosen_options(outcome.recipe, outcome.asked):
        values = "; ".join(describe(keyword, value, units) for keyword, value in chosen)
        lines.append(f"Chosen automatically: {values}.")
    return lines


def describe_options(recipe: Recipe) -> str:
    return "; ".join(describe_option(keyword, value, {}) for keyword, value in chosen_options(recipe, None))


def choice_label(keyword: Keyword, value: Any) -> str:
    """Return the label that a combo box shows for one of an option's values."""
    return keyword.option.shown.get(value, str(value).replace("_", " "))


def describe_option(keyword: Keyword, value: Any, units: Mapping[str, str]) -> str:
    """Return an option's label and value. `units` are those of the input's lengths and values."""
    if keyword.choices or keyword.option.shown:
        return f"{keyword.label} {choice_label(keyword, value)}"
    unit = "degrees" if keyword.option.angle else keyword.option.unit
    unit = units.get(unit, "") if unit in ("length", "value") else unit
    between = " x " if keyword.kind is int and unit == "pixels" else ", "
    return f"{keyword.label} {keyword.format(value, digits=4).replace(',', between)} {unit}".strip()


def _format_scores(outcome: Outcome, value_unit: str) -> list[str]:
    scores = outcome.result.scores
    phrases = []
    for name, label in (("held_back_error", "cross-validation error"), ("residual", "residual")):
        if name not in scores:
            continue
        if outcome.job.operation.has_relative_errors:
            phrases.append(f"{label} {scores[name]:.1%} of the signal, noise included")
        else:
            phrases.append(f"{label} {round_significant(scores[name]):g} {value_unit}")
    return phrases


def _length_unit(outcome: Outcome) -> str:
    if outcome.recipe.parameters.get("geographic"):
        return "degrees"
    return common_unit(outcome.output.axes) or "input units"
