"""The decorators that give every public function the same checks, the same record and the same help.

A docstring describes its function's inputs. The entries of the options, and that of `progress`, are added here.
"""

import dataclasses
import functools
import inspect
import re
import textwrap
import time
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ._options import Keyword, keywords_of
from ._progress import monotonic_progress
from ._result import InputError, Result

C = TypeVar("C", bound=Callable[..., Any])

_WIDTH = 100
_HEADING = re.compile(r"\n\n(\w[\w ]*)\n-{3,}\n")
_PROGRESS = """progress : callable, optional
    Gets the fraction of the work that is done, from 0 to 1. Raising from it cancels the work."""

P = ParamSpec("P")
T = TypeVar("T")


def complete_docstring(target: C) -> C:
    """Complete the Parameters of a function or a class, in the order of its signature."""
    if not target.__doc__:  # as under python -OO
        return target
    summary, sections = sections_of(target.__doc__)
    entries = entries_of(sections.pop("Parameters", ""))
    entries |= {name: _entry(keyword) for name, keyword in keywords_of(target).items()}
    names = list(inspect.signature(target).parameters)
    if "progress" in names:
        entries["progress"] = _PROGRESS
    # An entry that names no parameter is kept, for the tests to find.
    ordered = [entries[name] for name in (*names, *entries) if name in entries]
    if ordered:
        sections = {"Parameters": "\n".join(dict.fromkeys(ordered))} | sections
    parts = (f"{title}\n{'-' * len(title)}\n{text}" for title, text in sections.items())
    target.__doc__ = "\n\n".join([summary, *parts])
    return target


def sections_of(docstring: str) -> tuple[str, dict[str, str]]:
    """Return the text before a numpydoc docstring's first heading, and that under each."""
    summary, *rest = _HEADING.split(inspect.cleandoc(docstring))
    return summary, dict(zip(rest[::2], rest[1::2], strict=True))


def entries_of(section: str) -> dict[str, str]:
    """Return a section's entries by name. One that begins ``flat, dark : ...`` comes under both."""
    entries = re.split(r"\n(?=\S)", section) if section else []
    return {name: entry for entry in entries for name in re.split(r" :|\n", entry)[0].split(", ")}


def bounds_of(keyword: Keyword) -> str:
    """Return the range of an option's numbers, as in "from 1 to 8", or nothing."""
    option = keyword.option
    limits = (("above", option.above), ("from", option.minimum), ("to", option.maximum))
    return " ".join(f"{word} {limit:g}" for word, limit in limits if limit is not None)


def meaning_of(keyword: Keyword) -> str:
    """Return an option's help, where it applies, and its other names."""
    scopes = (f"For {', '.join(allowed)}." for allowed in keyword.option.only.values())
    sentences = [keyword.option.help, *scopes]
    if keyword.option.alias:
        sentences.append(f"Also called {keyword.option.alias}.")
    sentences += [f"{word} means {choice}." for word, choice in keyword.option.synonyms.items()]
    return " ".join(sentences)


def _entry(keyword: Keyword) -> str:
    facts = [_type_of(keyword), bounds_of(keyword)]
    if keyword.option.angle:
        facts.append("in radians")
    facts.append(_default_of(keyword))
    lines = textwrap.wrap(meaning_of(keyword), _WIDTH, break_on_hyphens=False)
    return "\n    ".join([f"{keyword.name} : {', '.join(filter(None, facts))}", *lines])


def _type_of(keyword: Keyword) -> str:
    if keyword.choices:
        choices = "{" + ", ".join(map(repr, keyword.choices)) + "}"
        return f"{choices} or callable" if keyword.option.function else choices
    kind = keyword.kind.__name__
    if not keyword.takes_many:
        return kind
    return f"{kind} or tuple of {kind}" if keyword.takes_one else f"tuple of {kind}"


def _default_of(keyword: Keyword) -> str:
    if keyword.default is inspect.Parameter.empty:
        return ""
    if keyword.default is not None:
        return f"default {keyword.default!r}"
    unset = keyword.option.unset
    return "optional" if unset in ("none", "not given") else f"default None ({unset})"


def check_options(function: Callable[P, T]) -> Callable[P, T]:
    """Check the function's options against their annotations, and pass them on in plain types.

    The annotations also complete the docstring. For an `__init__`, put `complete_docstring` on the class.
    """
    names = function.__code__.co_varnames[: function.__code__.co_argcount]

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        if len(args) > len(names):
            return function(*args, **kwargs)  # for Python's own TypeError
        given = dict(**dict(zip(names, args, strict=False)), **_resolve_aliases(function, kwargs))
        call: Callable[..., T] = function
        return call(**given | fill_defaults(function, given))

    return complete_docstring(run)


def operation(function: Callable[P, Result]) -> Callable[P, Result]:
    """Check options as `check_options` does, and complete the Result.

    The function takes `progress`, and reports in `parameters` only the values that it chose itself. The
    other options and the run time are added here.
    """
    call: Callable[..., Result] = check_options(function)

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> Result:
        started = time.perf_counter()
        given = _resolve_aliases(function, kwargs)
        progress = given["progress"] = monotonic_progress(given.get("progress"))
        progress(0.0)
        result = call(*args, **given)
        progress(1.0)
        given.update(zip(function.__code__.co_varnames, args, strict=False))
        return dataclasses.replace(
            result,
            parameters=to_json_types(fill_defaults(function, given) | result.parameters),
            scores=to_json_types(result.scores) | {"seconds": time.perf_counter() - started},
            notes=tuple(result.notes),
        )

    run.__doc__ = call.__doc__
    return run


def _resolve_aliases(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments, each under the name in the function's signature."""
    arguments = dict(given)
    for name, keyword in keywords_of(function).items():
        alias = keyword.option.alias
        if alias in arguments:
            if name in arguments:
                raise InputError(f"`{name}` and {alias} are the same option; give one of them.")
            arguments[name] = arguments.pop(alias)
    return arguments


def fill_defaults(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every option of `function`: the checked value where one is given, else its default."""
    return {
        name: keyword.check(given[name]) if name in given else keyword.default
        for name, keyword in keywords_of(function).items()
    }


def options_in(function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of `function` among `arguments`, such as its own ``locals()``."""
    return {name: arguments[name] for name in keywords_of(function) if name in arguments}


def to_json_types(value: Any) -> Any:
    """Return `value` as it would come back from JSON: Python numbers, lists and dicts."""
    if isinstance(value, Mapping):
        return {key: to_json_types(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [to_json_types(item) for item in value]
    return value
