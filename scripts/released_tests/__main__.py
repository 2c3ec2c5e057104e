"""python -m scripts.released_tests [RELEASE] [arguments for pytest]"""

import os
import subprocess
import sys

from scripts._checkout import ROOT, checkout

from .releases import RELEASES

# These test the repository, or the private parts of widgets. `lost_names` stands in for the pinned interface.
NOT_PROGRAMS = (
    "widgets",
    "test_package.py",
    "test_script.py",
    "test_docstrings.py",
    "test_public_interface.py",
)
OPTIONS_PAGE = "tests/test_docs.py::test_the_reference_of_options_is_current"


def lost_names(release):
    """Return the lines of the release's pinned interface that the working tree's lacks."""
    then, now = (
        (folder / "tests/public_interface.txt").read_text(encoding="utf-8").splitlines()
        for folder in (checkout(release), ROOT)
    )
    return sorted(set(then) - set(now))


def run_tests(release, arguments):
    folder = checkout(release)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(ROOT / "src"), str(ROOT)]),
        "NAPARI_RECONSTRUCT_DATA": os.environ.get(
            "NAPARI_RECONSTRUCT_DATA", str(ROOT.parent / "shared/data")
        ),
        "RELEASE_UNDER_TEST": release,
    }
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "scripts.released_tests.plugin",
        "-q",
        "--tb=short",
        "tests",
    ]
    ignored = [f"--ignore=tests/{name}" for name in NOT_PROGRAMS]
    status = subprocess.run(
        [*command, *ignored, "--deselect", OPTIONS_PAGE, *arguments], cwd=folder, env=environment
    ).returncode
    return status in (0, 5)  # 5: the arguments select no test of this release


def main(arguments):
    releases = list(RELEASES)
    if arguments and arguments[0] in RELEASES:
        releases = [arguments.pop(0)]
    broken = []
    for release in releases:
        print(f"Release {release}", flush=True)
        lost = lost_names(release)
        for line in lost:
            print(f"Lost from the public interface: {line}")
        if not run_tests(release, arguments) or lost:
            broken.append(release)
    print(f"Programs written for {' and '.join(broken)} break." if broken else "No released program breaks.")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
