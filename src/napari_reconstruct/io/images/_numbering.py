"""What the numbers in the names of files say: their order, their axes, and whether one is missing."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from .._axes import UNNAMED, name_for, without_repeats
from .._files import MissingPartError

_WHOLE = re.compile(r"\d+")
_SIGNED = re.compile(r"(?:(?<![a-z\d])-)?\d+(?:\.\d+)?")  # such as the angles -2.5 and 1.25
_COUNTER_NAMES = {"w": "c", "s": "p", "pos": "p", "tp": "t", "xy": "p", "x": "p", "y": "p"}
_VAGUE = ("frame", "f", "p", "q", "x", "y")  # on their own these may count anything
_EVEN_SHARE = 0.6  # of the steps that must be equal for the numbers to be a count


class Series:
    """Files whose names, below `folder`, differ only in their numbers. They are in the order of those."""

    def __init__(self, folder: Path, paths: list[Path]) -> None:
        names = {path: path.relative_to(folder).as_posix() for path in paths}
        self._folder, self._number = folder, _numbers_in([name.lower() for name in names.values()])
        self.paths = sorted(paths, key=lambda path: self._numbers(names[path]))
        self.names = [names[path] for path in self.paths]

    def axes(self, fields: list[Path]) -> tuple[tuple[int, ...], list[str]]:
        """Return a size and a name for each number that counts by itself, as in t01_z05. `fields` may share a count."""
        columns = list(zip(*map(self._numbers, self.names), strict=True))
        varying = [i for i, column in enumerate(columns) if len(set(column)) > 1]
        before = self._number.split(self.names[0].lower())
        words = {i: (re.findall(r"([a-z]+)[_ .-]?$", before[i]) or [""])[0] for i in varying}
        values = {i: sorted(set(columns[i])) for i in varying}
        alone = next((i for i in varying if len(values[i]) == len(self.paths)), None)
        if alone is not None:
            beside = (path.name for path in fields if path.parent == self.paths[0].parent)
            self._check_count(alone, values[alone], [n for name in beside for n in self._numbers(name)])
            return (len(self.paths),), [UNNAMED if words[alone] in _VAGUE else _name_of(words[alone])]
        present = set(zip(*(columns[i] for i in varying), strict=True))
        absent = next(
            (numbers for numbers in itertools.product(*values.values()) if numbers not in present), None
        )
        if not varying or (absent and not all(words.values())):  # as with a date and a time of day
            return (len(self.paths),), [UNNAMED]
        if absent:
            self._refuse(dict(zip(varying, absent, strict=True)), 1)
        for i in varying:
            self._check_count(i, values[i], [])
        names = [_name_of(words[i]) for i in varying]
        # Nothing says that a further counter is a length, so nothing is mixed along it.
        names = [
            "q" if name == UNNAMED and (i < len(names) - 1 or "z" in names) else name
            for i, name in enumerate(names)
        ]
        return tuple(map(len, values.values())), without_repeats(names)

    def _numbers(self, name: str) -> list[float]:
        return list(map(float, self._number.findall(name.lower())))

    def _check_count(self, place: int, values: list[float], taken: list[float]) -> None:
        """Refuse numbers that count evenly but for a gap."""
        if len(values) < 4 or not all(value.is_integer() for value in values):
            return
        numbers = list(map(int, values))
        step, count = Counter(b - a for a, b in itertools.pairwise(numbers)).most_common(1)[0]
        if count < _EVEN_SHARE * (len(numbers) - 1) or numbers[-1] - numbers[0] > 10 * step * len(numbers):
            return
        known = {*values, *taken}
        absent = [n for n in range(numbers[0], numbers[-1], step) if n not in known]
        if absent and all(n % 100 < 60 for n in numbers) and all(n % 100 >= 60 for n in absent):
            return  # a clock
        if absent:
            self._refuse({place: absent[0]}, len(absent))

    def _refuse(self, numbers: dict[int, float], count: int) -> None:
        name, found = self.names[0], list(self._number.finditer(self.names[0].lower()))
        for place in sorted(numbers, reverse=True):
            start, end = found[place].span()
            name = f"{name[:start]}{numbers[place]:0{end - start}.15g}{name[end:]}"
        raise MissingPartError(
            f"{self._folder} lacks {name}{f' and {count - 1:,} more' * (count > 1)}; "
            "put the missing images back, or number the others without a gap."
        )


def series_in(folder: Path, paths: list[Path]) -> list[Series]:
    """Group the files, the largest group first."""
    groups = defaultdict(list)
    for path in paths:
        groups[_SIGNED.sub("#", path.relative_to(folder).as_posix().lower())].append(path)
    return [Series(folder, group) for group in sorted(groups.values(), key=len, reverse=True)]


def _numbers_in(names: Sequence[str]) -> re.Pattern[str]:
    """Tell counters, before which a dash or a dot means nothing, from numbers with signs and decimals."""
    if len({_WHOLE.sub("#", name) for name in names}) > 1:
        return _SIGNED
    between, columns = _WHOLE.split(names[0]), list(zip(*map(_WHOLE.findall, names), strict=True))
    for i in range(1, len(columns)):
        last = sorted(set(map(int, columns[i])))
        is_counter = len(set(map(len, columns[i]))) > 1 and last == list(range(last[0], last[-1] + 1))
        if between[i] == "." and len(set(columns[i - 1])) > 1 and not is_counter:
            return _SIGNED
    return _WHOLE


def _name_of(word: str) -> str:
    return _COUNTER_NAMES.get(word) or name_for(word) or UNNAMED
