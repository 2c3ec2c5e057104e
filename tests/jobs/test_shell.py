"""Copied commands, taken apart again by the documented rules of each shell."""

import os
import re
import shlex
from unittest import mock

from hypothesis import example, given, settings, strategies as st

from napari_reconstruct.jobs._wording import quote_command

WORDS = st.lists(
    st.text("ab -,.\\/&|<>^;#@(){}%!$`\"'\u2019\u201d\n\t\u00b5", min_size=1, max_size=8), max_size=4
)
SINGLE = "['\u2018\u2019\u201a\u201b]"
VERBATIM = rf"'((?:{SINGLE}{{2}}|(?!{SINGLE}).)*)'"


def on_windows(words):
    with mock.patch.object(os, "name", "nt"):
        return quote_command(["napari-reconstruct", *words])


def split_as_powershell(line):
    """Take only bare words, verbatim strings, and sums of those with character codes."""
    words = []
    for token in re.findall(rf"(\({VERBATIM}(?: \+ \[char\]\d+ \+ {VERBATIM})+\)|{VERBATIM}|\S+)", line):
        if token[0][0] not in "('":
            assert re.fullmatch(r"[\w.:\\/-]+", token[0])
            words.append(token[0])
            continue
        parts = re.findall(rf"{VERBATIM}|\[char\](\d+)", token[0])
        words.append(
            "".join(chr(int(code)) if code else re.sub(f"({SINGLE}).", r"\1", text) for text, code in parts)
        )
    return words


@settings(max_examples=300)
@given(WORDS)
@example(['depth 6" & echo second & "', "cost $(echo second)", "C:\\data\\$run 1\\%TEMP%.tif"])
def test_every_word_stays_one_word_of_text_on_windows(words):
    line = on_windows(words)
    assert len(line.splitlines()) == 1
    if line.startswith("& "):  # which cmd refuses
        found = split_as_powershell(line[2 : line.rindex(" # PowerShell")])
    else:
        assert not re.search('[%!$`\u201d]|\\\\"', line)
        assert re.fullmatch(r'(?:(?:"[^"]*"|[\w.:\\/-]+) ?)+', line)
        found = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
    assert found == ["napari-reconstruct", *words]


def test_an_ordinary_command_suits_cmd_and_powershell():
    line = on_windows(
        ["ct", "C:\\My scans\\a&b.tif", "-o", "out.tif", "--shape", "24,24", "--center", "-1.5"]
    )
    assert line == 'napari-reconstruct ct "C:\\My scans\\a&b.tif" -o out.tif --shape "24,24" --center "-1.5"'


@given(WORDS)
def test_every_word_stays_one_word_elsewhere(words):
    with mock.patch.object(os, "name", "posix"):
        assert shlex.split(quote_command(words)) == words
