"""The script that compares the working tree with a commit. Nothing here needs the history."""

import ast
import copy
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

from napari_reconstruct import algorithms, io
from napari_reconstruct.io._formats import FORMATS
from scripts._checkout import ROOT
from scripts.compare_commit import running
from scripts.compare_commit.cases import CASES
from scripts.compare_commit.cases._command import call_command
from scripts.compare_commit.cases._registry import Case
from scripts.compare_commit.comparison import report
from scripts.compare_commit.outcome import Outcome, record

IMAGE = np.array([[1, 2], [3, np.nan]], np.float32)
BEFORE = record(
    algorithms.Result(
        IMAGE,
        parameters={"method": "tv", "shape": [2, 2], "regularization": 0.5, "margin": None},
        scores={"seconds": 1.0, "residual": 0.1},
        maps={"uncertainty": IMAGE * 1j},
    )
)
CASE = Case("a case", dict, Path(__file__))
TREES = [
    ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "scripts/compare_commit").rglob("*.py")
]
NODES = [node for tree in TREES for node in ast.walk(tree)]


def compare(after, before=BEFORE, case=CASE):
    return report([case], {case.name: before}, {case.name: after})


def change(part, label, value):
    after = copy.deepcopy(BEFORE)
    getattr(after, part)[label] = value
    return after


@pytest.mark.parametrize(
    ("part", "label", "value"),
    [
        ("values", "image", IMAGE * np.float32(1.001)),
        ("values", "image", IMAGE.T),
        ("values", "image", IMAGE[np.newaxis]),
        ("values", "image", IMAGE.astype(float)),
        ("values", "image", np.nan_to_num(IMAGE)),
        ("values", "image", np.nan_to_num(IMAGE, nan=np.inf)),
        ("values", "maps.uncertainty", IMAGE * -1j),
        ("values", "maps.fit", IMAGE),
        ("values", "warns", True),
        ("options", "parameters.method", "patch"),
        ("options", "parameters.shape", [2, 3]),
        ("options", "parameters.shape", [2, 2, 2]),
        ("options", "parameters.regularization", 0.51),
        ("options", "parameters.margin", 0),
        ("options", "scores.residual", 0.2),
    ],
)
def test_each_kind_of_difference_is_named_in_both_directions(part, label, value, capsys):
    assert compare(change(part, label, value)) == 1
    assert compare(BEFORE, before=change(part, label, value)) == 1
    assert capsys.readouterr().out.count(f"{label}: ") == 2


def test_rounding_is_printed_and_is_no_difference(capsys):
    assert compare(change("values", "image", IMAGE * np.float32(1 + 2e-5))) == 0
    assert "relative difference 2.0e-05" in capsys.readouterr().out


def test_an_option_of_one_side_and_the_time_and_the_wording_are_no_difference():
    assert compare(change("options", "parameters.new", 1)) == 0
    assert compare(BEFORE, before=change("options", "parameters.old", 1)) == 0
    assert "scores.seconds" not in BEFORE.options
    assert (
        compare(Outcome("refused", "No."), Outcome("refused", "Never."), CASE._replace(expects="refusal"))
        == 0
    )


@pytest.mark.parametrize("status", ["refused", "failed"])
def test_a_case_that_ends_early_fails_the_run_on_one_side_or_both(status):
    assert compare(Outcome(status)) == 1
    assert compare(BEFORE, before=Outcome(status)) == 1
    assert compare(Outcome(status), before=Outcome(status)) == 1


@pytest.mark.parametrize("expects", ["warning", "refusal"])
def test_a_wrong_setup_that_passes_on_both_sides_fails_the_run(expects):
    assert compare(BEFORE, case=CASE._replace(expects=expects)) == 1


def test_a_case_without_its_files_is_skipped(tmp_path, capsys):
    assert report([CASE._replace(data_files=(tmp_path / "absent.h5",))], {}, {}) == 0
    assert "1 skipped" in capsys.readouterr().out


def test_a_warning_a_refusal_and_a_failure_are_recorded():
    assert running.run_case(CASES["reconstruct_ct wrong center=28.0"]).warns
    assert not running.run_case(CASES["reconstruct_ct fan"]).warns
    assert running.run_case(CASES["command ct wrong method"]).status == "refused"
    assert running.run_case(CASE._replace(run=object)).status == "failed"


def test_a_side_imports_its_own_source_and_keeps_its_outcomes(tmp_path, monkeypatch):
    case = CASES["read_mask"]
    with pytest.raises(SystemExit, match=r"was imported from|No module named"):
        running.run_cases([case], tmp_path, tmp_path / "outcomes")

    first = running.run_cases([case], ROOT, tmp_path / "outcomes")
    monkeypatch.delattr(running, "subprocess")
    assert report([case], first, running.run_cases([case], ROOT, tmp_path / "outcomes")) == 0


@pytest.mark.parametrize("package", [algorithms, io])
def test_the_cases_use_every_public_function_and_nothing_private(package):
    alias = package.__name__.rpartition(".")[2]
    attributes = [node for node in NODES if isinstance(node, ast.Attribute)]
    used = {node.attr for node in attributes if getattr(node.value, "id", None) == alias}
    public = {name: getattr(package, name) for name in package.__all__}
    # The other classes are what the functions return.
    made_by_users = {"Lines", "ConeBeam", "BlendingDesign", "NamedImage", "Axis"}
    needed = {name for name, value in public.items() if not inspect.isclass(value) or name in made_by_users}
    assert needed <= used <= set(public)


def test_the_cases_import_only_the_public_packages():
    for node in NODES:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("napari_reconstruct"):
            assert node.module == "napari_reconstruct"
            assert {alias.name for alias in node.names} <= {"algorithms", "io"}
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("napari_reconstruct.") for alias in node.names)


def test_every_method_has_a_case():
    interface = (ROOT / "tests/public_interface.txt").read_text(encoding="utf-8")
    methods = re.findall(r"^(\w+)\((method|give|basis|shrink): (\S+)\)$", interface, re.MULTILINE)
    methods += re.findall(r"^(grid_points)\((kernel): (\S+)\)$", interface, re.MULTILINE)
    assert len(methods) > 30
    # Defaults have the cases that name no choice.
    missing = [
        (function, option, choice)
        for function, option, choice in methods
        if choice != inspect.signature(getattr(algorithms, function)).parameters[option].default
        and not any(name.split()[0] == function and f"{option}={choice}" in name.split() for name in CASES)
    ]
    assert not missing


def test_every_command_has_a_case():
    commands = re.findall(r"^  (\w+)", call_command("--help")[1].partition("Commands:")[2], re.MULTILINE)
    assert set(commands) == {name.split()[1] for name in CASES if name.startswith("command ")}


def test_every_format_has_a_case_of_its_reader():
    for entry in FORMATS:
        readers = (
            ("read_image",) if entry.read_images else ("read_scan", "read_rays", "read_kspace", "read_points")
        )
        words = {word for name in CASES if name.startswith(readers) for word in re.split("[ =]", name)}
        assert words & set(entry.endings), entry.name
