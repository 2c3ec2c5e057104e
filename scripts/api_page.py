"""A MkDocs hook that fills docs/api.md from the public docstrings.

It imports the package, because options are added to the docstrings on import and are not in the source.
"""

import html
import inspect
import re
import textwrap
from urllib.parse import quote

from napari_reconstruct import algorithms, io

MARKER = "<!-- scripts/api_page.py puts the entries here -->"
TABLES = ("Parameters", "Attributes", "Returns", "Raises")
# Readers make these, and only their documented attributes are public.
MADE_BY_READERS = (io.Scan, io.Rays, io.KSpace, io.Scattered, io.Recipe)


def on_page_markdown(markdown, **_):
    if MARKER not in markdown:
        return markdown
    return markdown.replace(MARKER, "\n\n".join(format_package(package) for package in (algorithms, io)))


def format_package(package):
    parts = [f"## {package.__name__}"]
    for name in sorted(package.__all__, key=str.lower):
        target = getattr(package, name)
        parts.append(format_entry("###", name, target))
        for method_name, method in public_methods(target):
            parts.append(format_entry("####", f"{name}.{method_name}", method))
    return "\n\n".join(parts)


def public_methods(target):
    if not inspect.isclass(target) or target in MADE_BY_READERS:
        return []
    members = [(name, getattr(target, name)) for name in vars(target) if not name.startswith("_")]
    return [(name, member) for name, member in members if inspect.isroutine(member) and callable(member)]


def format_entry(level, name, target):
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(target), flags=re.MULTILINE)
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    parts = [f"{level} `{name}` {{#{name}}}"]
    if inspect.isroutine(target) or ("Parameters" in sections and not issubclass(target, Exception)):
        parts.append(f"```python\n{format_signature(name, target)}\n```")
    parts.append(format_prose(summary))
    for title, text in sections.items():
        if title in TABLES:
            parts.append(format_table(title, text))
        elif title == "Examples":
            parts += ["**Examples**", f"```pycon\n{text.strip()}\n```"]
        else:
            parts += [f"**{title}**", format_prose(text)]
    return "\n\n".join(parts)


def format_signature(name, target):
    """Return the call with its defaults, but without the annotations, which hold each option's whole help."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(target).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    call = f"{name}{inspect.Signature(parameters)}"
    return textwrap.fill(call, 80, subsequent_indent="    ", break_on_hyphens=False)


def format_table(title, text):
    """Turn numpydoc's `name : type` entries into rows. A returned value may have a type alone."""
    rows = [f"| {title} | Description |", "|---|---|"]
    for entry in re.split(r"\n(?=\S)", text.strip()):
        head, _, description = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        cell = format_prose(" ".join(description.split()))
        if kind:
            cell = f"<em>{html.escape(kind)}</em><br>{cell}"
        label = ", ".join(f"`{name}`" for name in names.split(", "))
        rows.append(f"| {label} | {cell} |")
    return "\n".join(rows)


def format_prose(text):
    """Turn reStructuredText's citations and DOIs, and the names of the manual's pages, into Markdown."""
    text = re.sub(r"^\.\. \[(\d+)\]", r"- [\1]", text.strip(), flags=re.MULTILINE)
    text = re.sub(r"\[(\d+)\]_", r"[\1]", text)
    text = re.sub(r":doi:`([^`]+)`", format_doi, text)
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)


def format_doi(match):
    """Some DOIs hold brackets of every kind, which would end a Markdown link."""
    return f"[`doi:{match[1]}`](https://doi.org/{quote(match[1])})"
