"""The names that programs and menus rely on. public_interface.txt may gain lines and options, and lose none."""

import inspect
from pathlib import Path

import numpy as np
import typer
import yaml

from napari_reconstruct import algorithms, io
from napari_reconstruct.algorithms.core._options import keywords_of
from napari_reconstruct.cli._main import app

ROOT = Path(__file__).parents[1]
ONCE_REQUIRED = {("reconstruct_mri", "trajectory")}
# Defaults that became automatic. The former one is still taken, and is still what is chosen where it was right.
FORMER_DEFAULTS = {("prepare_scan", "separate_fans"): False, ("resample", "shrink"): "bounded"}
RETURNED = {
    "Scan": ("projections", "angles", "flat", "dark", "preparation", "unit", "notes"),
    "Rays": ("values", "lines", "unit", "notes"),
    "KSpace": ("samples", "trajectory", "weights", "sensitivities", "noise", "options", "notes"),
    "Scattered": ("points", "features", "coordinates", "geographic", "unit", "notes"),
    "Recipe": ("operation", "parameters", "preparation", "warnings", "steps"),
}


def signature(name, function):
    keywords = keywords_of(function)
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self":
            place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
            default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
            if default and (name, parameter.name) in ONCE_REQUIRED:
                yield f"{name}({place}: {parameter.name})"
            if (name, parameter.name) in FORMER_DEFAULTS:
                former = keywords[parameter.name].check(FORMER_DEFAULTS[name, parameter.name])
                yield f"{name}({place}: {parameter.name} = {former!r})"
            yield f"{name}({place}: {parameter.name}{default})"
            yield from (
                f"{name}({parameter.name}: {choice})"
                for choice in getattr(keywords.get(parameter.name), "choices", ())
            )


def aliases(name, function):
    for keyword in keywords_of(function).values():
        if keyword.option.alias:
            yield f"{name}(alias: {keyword.option.alias})"
        yield from (f"{name}(synonym for {keyword.name}: {word})" for word in keyword.option.synonyms)


def members(name, instance):
    for attribute in (attribute for attribute in dir(instance) if not attribute.startswith("_")):
        yield f"{name}.{attribute}"
        if inspect.ismethod(method := getattr(instance, attribute)):
            yield from signature(f"{name}.{attribute}", method)


def interface():
    for name in algorithms.__all__:
        if name != "InputError":
            yield from (line for line in signature(name, getattr(algorithms, name)) if ": _" not in line)
            yield from aliases(name, getattr(algorithms, name))
    yield from members("Lines", algorithms.Lines([0], [0]))
    yield from members("ConeBeam", algorithms.ConeBeam([0], 1, source_to_axis=1, source_to_detector=1))
    yield from members("LinearOperator", algorithms.ray_transform(algorithms.Lines([0], [0]), 2).H)
    yield from members("BlendingDesign", algorithms.BlendingDesign(2, 0))
    yield from members("Result", algorithms.Result(np.zeros(1)))
    yield from members(
        "plan", algorithms.plan_mri(np.random.default_rng(0).uniform(-0.5, 0.5, (9, 2)), shape=8)
    )
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (
            f"command {name} {flag}"
            for parameter in command.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
        )
    manifest = yaml.safe_load((ROOT / "napari.yaml").read_text())["contributions"]
    yield from (f"widget {widget['command']} {widget['display_name']}" for widget in manifest["widgets"])
    yield from (f"sample {sample['key']}" for sample in manifest["sample_data"])
    for name in io.__all__:
        if name == "NamedImage":
            yield from (line for line in signature("io.NamedImage", io.NamedImage) if ": _" not in line)
        elif name == "Axis" or inspect.isfunction(getattr(io, name)):
            yield from signature(f"io.{name}", getattr(io, name))
        else:  # made by the readers alone
            yield from (
                f"io.{name}.{field}"
                for field in RETURNED[name]
                if field in getattr(io, name).__dataclass_fields__ or hasattr(getattr(io, name), field)
            )
    yield from members("io.Axis", io.Axis())
    yield from members("io.NamedImage", io.NamedImage([0]))


def test_the_interface_is_the_pinned_one():
    assert list(interface()) == (ROOT / "tests/public_interface.txt").read_text().splitlines()


def test_every_module_but_the_packages_and_two_named_ones_is_private():
    modules = {path.name for path in (ROOT / "src").rglob("*.py") if not path.name.startswith("_")}
    assert modules == {"metrics.py", "phantoms.py"}
    assert issubclass(algorithms.InputError, ValueError)
