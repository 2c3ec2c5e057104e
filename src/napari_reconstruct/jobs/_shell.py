"""Quoting a command, so that a shell passes on each word as it is."""

import os
import re
import shlex

_QUOTES = "'\u2018\u2019\u201a\u201b"  # PowerShell takes the typographic ones for plain ones
_CONTROL = r"[\x00-\x1f\x7f\x85\u2028\u2029]"
_BARE = re.compile(r"--?[a-z-]+|[\w\\/][\w.:\\/-]*")
# Between double quotes, cmd expands % and !, and PowerShell $ and `. A last backslash would escape the quote.
_UNSAFE_IN_DOUBLE_QUOTES = re.compile(rf'["\u201c\u201d\u201e%!$`]|{_CONTROL}|\\\Z')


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
