"""A recipe in words: as a report, a Python call, or a command that is quoted for the shell."""

import os
import re
import shlex
from collections.abc import Iterator
from typing import Any

from ..algorithms.core import Diagnostic, Keyword, is_warning, reword
from ..io import UNNAMED, Recipe
from ._job import Outcome
from ._operations import OPERATIONS, step_name, warnings_in

_MOST_READ = 6  # numbers of one option; a longer list is for the recipe alone

_QUOTES = "'\u2018\u2019\u201a\u201b"  # PowerShell takes the typographic ones for plain ones
_CONTROL = r"[\x00-\x1f\x7f\x85\u2028\u2029]"
_BARE = re.compile(r"--?[a-z-]+|[\w\\/][\w.:\\/-]*")
# Between double quotes, cmd expands % and !, and PowerShell $ and `. A last backslash would escape the quote.
_UNSAFE_IN_DOUBLE_QUOTES = re.compile(rf'["\u201c\u201d\u201e%!$`]|{_CONTROL}|\\\Z')


def _find_stated(keywords: dict[str, Keyword], values: dict[str, Any]) -> Iterator[tuple[Keyword, Any]]:
    """Yield the options that apply and differ from their defaults."""
    for name, keyword in keywords.items():
        if values.get(name, keyword.default) != keyword.default and keyword.applies(values):
            yield keyword, values[name]


def _list_stated(recipe: Recipe) -> list[tuple[Keyword, Any]]:
    operation = OPERATIONS[recipe.operation]
    return [
        *_find_stated(operation.keywords, recipe.parameters),
        *_find_stated(operation.preparation_keywords, recipe.preparation),
    ]


def arguments_of(keywords: dict[str, Keyword], values: dict[str, Any]) -> str:
    return "".join(f", {keyword.name}={value!r}" for keyword, value in _find_stated(keywords, values))


def as_python(recipe: Recipe) -> str:
    """Return code that gives the image again from arrays with the documented names."""
    operation = OPERATIONS[recipe.operation]
    names = [operation.name]
    lines = []
    if preparation := arguments_of(operation.preparation_keywords, recipe.preparation):
        names.append(str(operation.prepared_by))
        unset = {name: keyword.default for name, keyword in operation.keywords.items()}
        lines.append(operation.preparation_call.format(options=preparation, **unset | recipe.parameters))
    lines.append(
        f"result = {operation.name}({operation.inputs}{arguments_of(operation.keywords, recipe.parameters)})"
    )
    each = ["# For each slice of the stack:"] if recipe.stack_axes else []
    return "\n".join(
        [f"from napari_reconstruct.algorithms import {', '.join(sorted(names))}", "", *each, *lines]
    )


def as_command(recipe: Recipe) -> str:
    """Return the command that gives the image again, with INPUT and OUTPUT.tif to fill in."""
    operation = OPERATIONS[recipe.operation]
    inputs = ["INPUT", "MASK"] if operation.fills_holes else ["INPUT"]
    words = [operation.command, *inputs, "-o", "OUTPUT.tif"]
    return command_line(words, option_flags(recipe))


def option_flags(recipe: Recipe) -> dict[str, Any]:
    flags = {
        keyword.name: value if keyword.kind is bool else keyword.format(value)
        for keyword, value in _list_stated(recipe)
    }
    return recipe.reading | flags | _slicing_flags(recipe)


def command_line(words: list[str], flags: dict[str, Any]) -> str:
    """Return the command, quoted for this system's shell."""
    words = ["napari-reconstruct", *words]
    for name, value in flags.items():
        flag = name.replace("_", "-")
        words += (
            [f"--{flag}" if value else f"--no-{flag}"]
            if isinstance(value, bool)
            else [f"--{flag}", str(value)]
        )
    return quote_command(words)


def _slicing_flags(recipe: Recipe) -> dict[str, str]:
    if recipe.along.strip(UNNAMED) or (recipe.along and "layout" in recipe.reading):
        return {"along": recipe.along.upper()}
    return {"stack_axes": str(recipe.stack_axes)} if recipe.stack_axes else {}


def chosen_options(recipe: Recipe, besides: Recipe | None = None) -> list[tuple[Keyword, Any]]:
    """Return the options that matter to a reader, or those of them that `besides` left open."""
    given = {} if besides is None else {**besides.parameters, **besides.preparation}
    return [
        (keyword, value)
        for keyword, value in _list_stated(recipe)
        if given.get(keyword.name) in (None, "auto")
        and (besides is None or value not in (False, 0))
        and not (isinstance(value, list | tuple) and len(value) > _MOST_READ)
    ]


def in_words(recipe: Recipe, besides: Recipe | None = None) -> str:
    return ", ".join(
        f"{keyword.name} {keyword.format(value, digits=4)}"
        for keyword, value in chosen_options(recipe, besides)
    )


def format_report(outcome: Outcome) -> list[str]:
    """Return what the user should read after a run: the scores, the values chosen, and the notes but the warnings."""
    scores = outcome.result.scores
    style = ".2%" if OPERATIONS[outcome.asked.operation].has_relative_errors else ".4g"
    names = {"held_back_error": "cross-validation error", "residual": "residual"}
    measured = "".join(f", {label} {scores[name]:{style}}" for name, label in names.items() if name in scores)
    chosen = in_words(outcome.recipe, besides=outcome.asked)
    earlier = ", ".join(map(step_name, outcome.recipe.history))
    lines = [f"Done in {scores['seconds']:.2f} s{measured}."]
    if chosen:
        lines.append(f"Values chosen: {chosen}.")
    if earlier:
        lines.append(f"Earlier steps: {earlier}.")
    return lines + [note for note in outcome.result.notes if note not in outcome.result.warnings]


def format_warnings(outcome: Outcome, suffix: str = "") -> list[str]:
    """Return a line for each warning, with `suffix` between its sentence and its code."""
    warnings = [*outcome.result.warnings, *warnings_in(outcome.recipe.history)]
    return [label_values(reword(warning, warning + suffix)) for warning in warnings]


def label_values(note: str) -> str:
    return f"Warning: {note} [{note.code}]" if isinstance(note, Diagnostic) and is_warning(note) else note


def quote_command(words: list[str]) -> str:
    """Return one line for this system's shell. On Windows it suits both cmd and PowerShell, where it can."""
    if os.name != "nt":
        return shlex.join(words)
    if not any(_UNSAFE_IN_DOUBLE_QUOTES.search(word) for word in words):
        return " ".join(word if _BARE.fullmatch(word) else f'"{word}"' for word in words)
    # cmd has no quoting that holds for every text. It refuses a line that starts with &, and so runs none of this one.
    line = " ".join(["&", *map(_quote_for_powershell, words)])
    # Earlier versions split a word at its double quote when they start a program.
    needs_recent = any('"' in word or word.endswith("\\") for word in words)
    return f"{line} # PowerShell 7.3 or later" if needs_recent else f"{line} # PowerShell"


def _quote_for_powershell(word: str) -> str:
    if _BARE.fullmatch(word):
        return word
    doubled = re.sub(f"[{_QUOTES}]", lambda quote: 2 * quote[0], word)
    on_one_line, count = re.subn(_CONTROL, lambda control: f"' + [char]{ord(control[0])} + '", doubled)
    return f"('{on_one_line}')" if count else f"'{on_one_line}'"
