"""Write docs/diagnostics.md from the codes in the source and diagnostics.toml. Run it after adding a code."""

import ast
import re
import textwrap
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "napari_reconstruct"
PAGE = ROOT / "docs" / "diagnostics.md"
EXPLANATIONS = ROOT / "scripts" / "diagnostics.toml"

_MAKERS = {"warning": r"make_warning|\.warn$", "note": r"make_note|add_note|\.note$"}
_AREAS = {  # the first folder that fits
    "algorithms/ct": "CT",
    "algorithms/mri": "MRI",
    "algorithms/inverse": "CT, MRI and `solve`",
    "algorithms/inpainting": "Inpainting",
    "algorithms/denoising": "Denoising",
    "algorithms/splines": "Smoothing, corrections and resampling",
    "algorithms/scattered": "Scattered points",
    "io/scans": "Reading scans",
    "io/infer/_scan": "Reading scans",
    "io/infer/_angle": "Reading scans",
    "io/kspace": "Reading k-space",
    "io/infer/_kspace": "Reading k-space",
    "io/infer/_trajectory": "Reading k-space",
    "io": "Other files",
    "": "Runs and comparisons",
}
_INTRODUCTION = """# Warnings and notes

Each entry of `Result.notes`, `Result.warnings` and a file's `.notes` is a `Diagnostic`: a `str` that also has a
`.code`, a `.severity` of `"note"` or `"warning"`, and a `.remedy` where other options should do better. Sentences get
reworded, so let a program go by the code:

```python
from napari_reconstruct.algorithms import grid_points

result = grid_points([(0, 0), (0, 1), (1, 0), (1, 1), (0.4, 0.5)], [1, 2, 3, 4, 2.5])
assert "few-points" in [warning.code for warning in result.warnings]
```

A command ends each warning's line with its code in brackets. Every poor fit has a code that starts with `poor-fit`. A
stack reports each kind of warning once. Notes in `.recon` files of formats 1 and 2 have no code of their own: they
get `stored`, or `angles-stored` if they are about the angles. [trust.md](trust.md) says what is checked. A code that
is listed as a note too warns only in the worse case.
"""


def codes_in(source: str) -> Iterator[tuple[str, str]]:
    """Yield the code and severity of each diagnostic that the source makes."""
    for call in ast.walk(ast.parse(source)):
        if not isinstance(call, ast.Call) or not call.args:
            continue
        maker = ast.unparse(call.func)
        if maker == "Diagnostic":
            code, severities = call.args[1], ["warning", "note"]
        else:
            code = call.args[0]
            severities = [severity for severity, names in _MAKERS.items() if re.search(names, maker)]
        if isinstance(code, ast.Constant):
            yield from ((code.value, severity) for severity in severities)


def page() -> str:
    codes = defaultdict(set)
    for path in SOURCE.rglob("*.py"):
        folder = path.relative_to(SOURCE).as_posix()
        area = next(area for start, area in _AREAS.items() if folder.startswith(start))
        for code, severity in codes_in(path.read_text(encoding="utf-8")):
            codes[area, severity].add(code)
    explanations = tomllib.loads(EXPLANATIONS.read_text(encoding="utf-8"))
    warnings = {code for (_, severity), found in codes.items() if severity == "warning" for code in found}
    if unmatched := warnings ^ set(explanations):
        raise SystemExit(
            f"{EXPLANATIONS.name} and the source's warnings differ in {', '.join(sorted(unmatched))}."
        )

    parts = [_INTRODUCTION]
    for area in dict.fromkeys(_AREAS.values()):
        parts.append(f"## {area}\n")
        rows = [
            f"| `{code}` | {explanations[code]['cause']} | {explanations[code]['remedy']} |\n"
            for code in sorted(codes[area, "warning"])
        ]
        if rows:
            parts.append("| Warning | Cause | Remedy |\n|---|---|---|\n" + "".join(rows))
        if notes := ", ".join(f"`{code}`" for code in sorted(codes[area, "note"])):
            parts.append(textwrap.fill(f"Notes: {notes}", 125, break_on_hyphens=False) + "\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
