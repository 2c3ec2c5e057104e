"""scripts/test asks a person before it uses sudo, and never waits for one who is not there."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it installs packages on Linux only")

STAND_INS = {
    "bin/id": "echo 1000",
    "bin/dpkg-query": "exit 1",
    "bin/apt-get": "exit 1",
    "bin/sudo": 'if [ "$1" = -n ]; then [ -z "$NEEDS_PASSWORD" ]; else touch installed; fi',
    "bin/xvfb-run": "touch tested",
    ".venv-tox/bin/tox": "exit 1",
}


def copy_script(folder, stand_ins):
    for name, body in stand_ins.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    (folder / "scripts").mkdir()
    return shutil.copy(Path(__file__).parents[1] / "scripts/test", folder / "scripts")


@pytest.mark.parametrize(
    ("typed", "environment", "installs"),
    [
        ("y\n", {"NEEDS_PASSWORD": "1"}, True),
        ("n\n", {}, False),
        ("\n", {}, False),
        ("", {"CI": "true"}, True),
        (None, {}, True),
        (None, {"NEEDS_PASSWORD": "1"}, False),
    ],
    ids=["yes", "no", "enter", "CI with a terminal", "unattended", "unattended with a password"],
)
def test_sudo_is_used_only_with_leave(typed, environment, installs, tmp_path):
    script = copy_script(tmp_path, STAND_INS)
    keyboard, terminal = os.openpty()
    try:
        os.write(keyboard, (typed or "").encode())
        done = subprocess.run(
            [script],
            stdin=subprocess.DEVNULL if typed is None else terminal,
            env={"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"} | environment,
            capture_output=True,
            text=True,
            timeout=60,
        )
    finally:
        os.close(keyboard)
        os.close(terminal)
    assert ("[y/N]" in done.stderr) == bool(typed)
    assert (tmp_path / "installed").exists() == (tmp_path / "tested").exists() == installs
    assert (done.returncode == 0) == installs
    assert installs or "sudo sh -c 'apt-get update" in done.stderr


@pytest.mark.parametrize(
    ("system", "python", "programs"),
    [("MINGW64_NT-10.0-20348", "python", "Scripts"), ("Darwin", "python3", "bin")],
)
def test_other_systems_make_their_own_kind_of_environment(system, python, programs, tmp_path):
    stand_ins = {
        "bin/uname": f"echo {system}",
        f"bin/{python}": f'mkdir "$3" && cp -r template "$3/{programs}"',
        "template/pip": 'cp tox "$(dirname "$0")"',
        "tox": 'echo "$@"',
    }
    command = [copy_script(tmp_path, stand_ins), "-k", "two words"]
    environment = {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}
    for _ in range(2):  # the stand-in fails if the environment is made twice
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
        assert (done.returncode, done.stdout) == (0, "-- -k two words\n")
