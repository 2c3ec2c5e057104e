"""Numbers as they are written in tables."""

import math
import re
from collections.abc import Iterable

_BLANKS = {"", "na", "n/a", "nan", "null", "none", "-", "--", "#n/a", "?", "\u2013", "\u2014"}
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": " ", "'": " "}
)
_NUMERAL = re.compile(r"[-+]?(\d[\d., ]*|[.,]\d+)([eEdD][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark} ]\d{{3}})+") for mark in ".,"}

UNDECIDED = ""


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_numeral(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(_respelled(cell)))


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """Return "." or ",", or UNDECIDED where every comma could as well group thousands."""
    votes, doubtful = {".": 0, ",": 0}, False
    for cell in map(_respelled, filter(is_numeral, cells)):
        last = max(".,", key=cell.rfind)
        if last in cell and _GROUPED[last].fullmatch(cell):
            doubtful |= last == ","
        elif last in cell:
            votes[last] += 1
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    return "." if not doubtful else "," if separator == ";" else UNDECIDED


def to_number(cell: str, decimal: str) -> float:
    """Return a cell's number, or NaN if it is blank. The ValueError ends a sentence about the cell."""
    if is_blank(cell):
        return math.nan
    text = _respelled(cell)
    if decimal == UNDECIDED and "," in text:
        raise ValueError(
            "where the comma could mark decimals or thousands; save the table with decimal points and no grouping"
        )
    grouping = "." if decimal == "," else ","
    whole, mark, rest = text.partition(decimal or ".")
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "").replace(" ", "")
    try:
        if grouping in whole + rest:
            raise ValueError
        return float((whole + "." * bool(mark) + rest).lower().replace("d", "e"))
    except ValueError:
        raise ValueError(
            "which is not a number like the others; correct it or leave the cell empty"
        ) from None


def _respelled(cell: str) -> str:
    text = cell.removeprefix("=").strip('"').translate(_SPELLINGS).strip()
    return "-" + text[1:-1] if text[:1] + text[-1:] == "()" else text
