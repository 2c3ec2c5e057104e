"""Options, described once in a function's signature.

A keyword annotated ``Annotated[type, Option(...)]`` is an option. Range checks, `Result.parameters`,
widgets, command-line flags and the docstring's entry are all generated from it. Other arguments are inputs.

The type is bool, int, float, a Literal of strings, a str with `shown`, or a tuple of int or of float. A tuple may
be joined with its scalar (``int | tuple[int, ...]``), and any type with None.
"""

import functools
import inspect
import math
import numbers
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np

from ._memory import LONGEST_AXIS
from ._result import InputError


@dataclass(frozen=True, eq=False)
class Option:
    """What a signature cannot say about an option.

    Attributes
    ----------
    help : str
        One or two sentences in plain words: the tooltip, and the text of ``--help``.
    minimum, maximum, above : float, optional
        Inclusive bounds, and an exclusive lower bound.
    only : mapping
        Where the option applies, as in ``{"method": ("tv", "kernel")}``. Elsewhere widgets hide it.
    advanced : bool
        Whether widgets fold it away.
    label : str, optional
        Its name in widgets, where the keyword itself reads badly.
    shown : mapping
        What widgets call its values, where those read badly. With it, a str or an int is picked from a list.
    unit : str
        Of its numbers, for reports: a word, or "length" or "value" for the unit of the input's positions or values.
    unset : str
        What None means, shown in an empty field.
    angle : bool
        Radians in Python; degrees in widgets and on the command line.
    open_ends : bool
        Whether entries of its tuple may be None, for no limit. Infinite ones mean the same.
    function : str
        The name under which a function is recorded, if one may be given in the place of a choice.
    alias : str
        Another name for its keyword and its flag, where the first one misleads. Records keep the first.
    synonyms : mapping
        Other words for its choices, likewise.
    """

    help: str
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    only: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    advanced: bool = False
    label: str | None = None
    shown: Mapping[Any, str] = field(default_factory=dict)
    unit: str = ""
    unset: str = "auto"
    angle: bool = False
    open_ends: bool = False
    function: str = ""
    alias: str = ""
    synonyms: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return "Option(...)"  # in the signature that help() prints; the docstring has the rest


class UserFunction(str):
    """A function that was given for an option. It is stored as a name, and can be passed back as it is."""

    function: Callable[..., Any]


@dataclass(frozen=True)
class Keyword:
    """One option of one function, with what its annotation says."""

    name: str
    default: Any
    option: Option
    kind: type
    choices: tuple[str, ...]
    optional: bool
    takes_one: bool
    takes_many: bool

    @property
    def label(self) -> str:
        return self.option.label or self.name.replace("_", " ").capitalize()

    def applies(self, values: Mapping[str, Any]) -> bool:
        """Tell whether the option has any effect beside these values of the others."""
        return all(values[name] in allowed for name, allowed in self.option.only.items() if name in values)

    def check(self, value: Any) -> Any:
        """Return `value` in plain Python types, or raise InputError."""
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if self.option.function and isinstance(value, UserFunction):
            return value
        if self.option.function and callable(value):
            named = UserFunction(self.option.function)
            named.function = value
            return named
        is_auto = isinstance(value, str) and value == "auto"
        if value is None or is_auto:
            if "auto" in self.choices:
                return "auto"
            if self.optional:
                return None
        if self.takes_many and isinstance(value, list | tuple):
            return tuple(self._check_one(item) for item in value)
        if not self.takes_one:
            wanted = "a lowest and a highest value" if self.option.open_ends else "one number for each axis"
            raise InputError(f"`{self.name}` is {value!r}; give {wanted}.")
        return self._check_one(value)

    def parse(self, text: str) -> Any:
        """Return the checked value of `text`, as typed into a widget or on the command line."""
        text = text.strip()
        if text.lower() in ("", "auto", "none", self.option.unset) and text not in self.choices:
            return self.check(None if self.optional else self.default)
        if self.kind is str:
            return self.check(text)
        if self.kind is bool:
            answers = {"yes": True, "true": True, "no": False, "false": False}
            return self.check(answers.get(text.lower(), text))
        words = (
            text.strip("()[]").translate(str.maketrans("x,:", "   ")).split() if self.takes_many else [text]
        )
        if self.option.open_ends:
            words = [
                word.strip().lower().replace("none", "") or "inf" for word in text.strip("()[]").split(",")
            ]
        try:
            values = [math.radians(float(word)) if self.option.angle else float(word) for word in words]
        except ValueError:
            wanted = "numbers between commas" if self.takes_many else "one number"
            raise InputError(
                f"`{self.name}` is {text!r}; give {wanted}, with a point for decimals."
            ) from None
        return self.check(values[0] if self.takes_one and len(values) == 1 else values)

    def format(self, value: Any, digits: int | None = None) -> str:
        """Return the text that `parse` turns back into `value`, or with `digits` a shorter one to read."""
        if value is None:
            return ""
        if isinstance(value, list | tuple):
            return ",".join(self.format(item, digits) or "none" for item in value)
        if isinstance(value, bool):
            return "yes" if value else "no"
        if self.kind is float:
            number = round(math.degrees(value), 12) if self.option.angle else float(value)
            return repr(float(f"{number:.{digits}g}") if digits else number).removesuffix(".0")
        return str(value)

    def _check_one(self, value: Any) -> Any:
        if self.kind is str:
            if isinstance(value, str):
                value = self.option.synonyms.get(value, value)
            if not isinstance(value, str) or value not in self.choices:
                own = (
                    f", or in Python give your own {self.option.function} as a function"
                    if self.option.function
                    else ""
                )
                raise InputError(f"`{self.name}` is {value!r}; choose one of {', '.join(self.choices)}{own}.")
            return value
        is_infinite = isinstance(value, numbers.Real) and abs(value) == math.inf
        if self.option.open_ends and (value is None or is_infinite):
            return None
        if self.kind is bool:
            if value not in (True, False):
                raise InputError(f"`{self.name}` is {value!r}; give True or False.")
            return bool(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_finite(value):
            raise InputError(f"`{self.name}` is {value!r:.40}; give a finite number.")
        number = float(value)
        if self.kind is int and not number.is_integer():
            raise InputError(f"`{self.name}` is {number:g}; give a whole number.")
        option = self.option
        if self.kind is int and abs(number) > LONGEST_AXIS:
            raise InputError(
                f"`{self.name}` is {number:g}, more than any memory holds; give a smaller number."
            )
        if option.above is not None and number <= option.above:
            raise InputError(f"`{self.name}` is {number:g}; give more than {option.above:g}.")
        if option.minimum is not None and number < option.minimum:
            raise InputError(f"`{self.name}` is {number:g}; give at least {option.minimum:g}.")
        if option.maximum is not None and number > option.maximum:
            raise InputError(f"`{self.name}` is {number:g}; give at most {option.maximum:g}.")
        return self.kind(value)


def _is_finite(number: numbers.Real) -> bool:
    try:
        return math.isfinite(number)
    except OverflowError:  # a whole number beyond all floats
        return False


@functools.cache
def keywords_of(function: Callable[..., Any]) -> dict[str, Keyword]:
    """Return the options of `function` by name, in the order of its signature."""
    keywords = {}
    for name, parameter in inspect.signature(function).parameters.items():
        for option in getattr(parameter.annotation, "__metadata__", ()):
            if isinstance(option, Option):
                keywords[name] = _describe(name, parameter.default, parameter.annotation.__origin__, option)
    return keywords


def _describe(name: str, default: Any, annotation: Any, option: Option) -> Keyword:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    members = typing.get_args(annotation) if is_union else (annotation,)
    kinds = [member for member in members if member is not types.NoneType]
    many = [kind for kind in kinds if typing.get_origin(kind) is tuple]
    choices = tuple(
        choice for kind in kinds if typing.get_origin(kind) is Literal for choice in typing.get_args(kind)
    )
    if str in kinds:
        choices = tuple(option.shown)
    if choices:
        value_type = str
    elif many:
        value_type = typing.get_args(many[0])[0]
    else:
        value_type = kinds[0]
    return Keyword(
        name,
        default,
        option,
        kind=value_type,
        choices=choices,
        optional=len(kinds) < len(members),
        takes_one=len(many) < len(kinds),
        takes_many=bool(many),
    )


ChannelAxis = Annotated[int | None, Option("The axis of the colour channels.", unset="none", advanced=True)]
Spacing = Annotated[
    float | tuple[float, ...] | None,
    Option(
        "The size of a voxel along each axis, colour left out.",
        above=0,
        unset="equal",
        advanced=True,
        unit="length",
    ),
]

DEGREES = dict(enumerate(("Nearest", "Linear", "Quadratic", "Cubic", "Quartic", "Quintic")))
