"""How a domain lists its methods. Other code asks a method's record what it can do, and never asks for its name."""

import importlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ._options import Option


@dataclass(frozen=True)
class Method:
    """A row of a registry.

    Attributes
    ----------
    label, advice : str
        Its name in widgets, and the words after its name in the help. The row without a label is for a function
        that the user gives in Python.
    code : str
        Where it lies under `algorithms`, as "module:name". That is imported on first use.
    options, tuned : tuple of str
        The options that it obeys and other methods do not, and those that cross-validation chooses if left open.
    defaults : mapping
        Its own values for options that are left open.
    takes : tuple of str
        The kinds of data that it suits, in its domain's words.
    cost : float
        Its time as a multiple of the domain's usual method's, or 0 if it needs no wait.
    is_iterative : bool
        Whether it fits a model to the data. Otherwise it is a direct formula.
    is_nonlinear : bool
        Whether it has a prior that keeps edges, and so fills in what was not measured.
    is_ranked : bool
        Whether Compare tries it.
    """

    name: str
    label: str
    advice: str
    code: str = ""
    options: tuple[str, ...] = ()
    tuned: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)
    takes: tuple[str, ...] = ()
    cost: float = 1.0
    is_iterative: bool = True
    is_nonlinear: bool = False
    is_ranked: bool = True

    @property
    def is_automatic(self) -> bool:
        """Whether the row stands for a choice among the others that is still to be made."""
        return not self.code

    def obeys(self, option: str) -> bool:
        return option in self.options or option in self.tuned

    def load(self) -> Any:
        return load_code(self.code)


M = TypeVar("M", bound=Method)


class Registry(Generic[M]):
    """A domain's methods. The choices, labels and help of its option, and which fields show, all come from here."""

    def __init__(self, *methods: M, option: str = "method") -> None:
        self._option = option
        self._methods = {method.name: method for method in methods}

    def __getitem__(self, name: str) -> M:
        return self._methods[name]

    def __iter__(self) -> Iterator[M]:
        return (method for method in self._methods.values() if method.label)

    def make_option(self) -> Option:
        """Return the description of the option that picks a method."""
        advice = " ".join(f"{method.name} {method.advice}." for method in self)
        own = next((method for method in self._methods.values() if not method.label), None)
        shown = {method.name: method.label for method in self}
        return Option(
            f"{advice} {own.advice}." if own else advice, shown=shown, function=own.name if own else ""
        )

    def obeying(self, option: str) -> dict[str, tuple[str, ...]]:
        """Return the `only` of an option."""
        return {self._option: tuple(method.name for method in self if method.obeys(option))}

    def list_ranked(self, *kinds: str) -> list[str]:
        """Return the names of the methods to compare on data of these kinds."""
        ranked = (method for method in self if method.is_ranked and not method.is_automatic)
        return [method.name for method in ranked if set(kinds) <= set(method.takes)]

    def name_those_taking(self, kind: str) -> str:
        """Return words such as "fbp, tv or patch", for a refusal."""
        *others, last = (method.name for method in self if kind in method.takes and not method.is_automatic)
        return f"{', '.join(others)} or {last}" if others else last


def load_code(place: str) -> Any:
    module, name = place.split(":")
    return getattr(importlib.import_module(f"..{module}", __package__), name)
