"""Run cases in a process of their own, which imports the product from a given source tree."""

import contextlib
import hashlib
import importlib.metadata
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

from numba.core import event

import napari_reconstruct
from napari_reconstruct import algorithms

from .._checkout import ROOT
from .cases import CASES
from .outcome import Outcome, record

_PACKAGE = Path(__file__).parent
# A kernel may round differently in the process that compiled it than in one that loads it, and a search can
# amplify that. So a worker that has compiled one ends with this status, and its last case is run once more.
_COMPILED = 75


def digest_setup():
    """Return a digest of what a commit's outcomes depend on, apart from each case's own file."""
    own_files = {case.file for case in CASES.values()}
    shared = [path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")) if path not in own_files]
    libraries = sorted(
        f"{each.name} {each.version}"
        for each in importlib.metadata.distributions()
        if each.name != "napari-reconstruct"
    )
    threads = os.cpu_count(), os.environ.get("NAPARI_RECONSTRUCT_THREADS")
    return _digest(shared, libraries, threads, sys.version)


def run_cases(cases, source, folder):
    """Return each case's outcome by its name. Those that `folder` holds from an earlier run are not run again."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {case.name: folder / f"{_digest_case(case)}.pickle" for case in cases}
    repeated = set()
    while pending := {name: str(path) for name, path in paths.items() if not path.exists()}:
        status = _run_worker(source, pending)
        if status == _COMPILED:
            last = [name for name in pending if paths[name].exists()][-1]
            if last not in repeated:
                repeated.add(last)
                paths[last].unlink()
        elif unfinished := [path for path in paths.values() if not path.exists()]:
            # A kernel that crashes takes the process with it, and the cases after it still need to run.
            _save(Outcome("failed", f"the process ended with status {status}"), unfinished[0])

    outcomes = {name: pickle.loads(path.read_bytes()) for name, path in paths.items()}
    for name, outcome in outcomes.items():
        if outcome.status != "done":  # a lack of memory, say, must not be kept for ever
            paths[name].unlink(missing_ok=True)
    return outcomes


def run_case(case):
    """Run a case in an empty folder."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, contextlib.chdir(folder):
        try:
            return record(case.run())
        except algorithms.InputError as error:
            return Outcome("refused", str(error))
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            return Outcome("failed", f"{error!r} at {Path(place.filename).name}:{place.lineno}")


def check_imports(source):
    """An editable install stands in for whatever the path lacks, and both sides would then run the same code."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] != napari_reconstruct.__name__:
            continue
        if not Path(module.__file__).resolve().is_relative_to(source.resolve() / "src"):
            raise RuntimeError(f"{name} was imported from {module.__file__}, and not from {source}.")


def _digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _digest_case(case):
    data = [(path.stat().st_size, path.stat().st_mtime_ns) for path in case.data_files]
    return _digest(case.name, case.file.read_bytes(), data)


def _save(outcome, path):
    partial = path.with_suffix(f".{os.getpid()}")
    partial.write_bytes(pickle.dumps(outcome))
    partial.replace(path)


def _run_worker(source, paths):
    worker = subprocess.run(
        [sys.executable, "-m", __name__, source],
        input=json.dumps(paths),
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(source / "src"), str(ROOT)])},
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )
    if worker.returncode in (1, 130, -signal.SIGINT):  # an exception outside any case, or Ctrl-C
        raise SystemExit(f"The cases could not be run on {source}:\n{worker.stderr[-2000:]}")
    return worker.returncode


def _work(source, paths):
    for done, (name, path) in enumerate(paths.items(), 1):
        with event.install_recorder("numba:compile") as compilations:
            outcome = run_case(CASES[name])
        check_imports(source)
        _save(outcome, Path(path))
        if compilations.buffer:
            return _COMPILED
        if sys.stdout.isatty() and source == ROOT:
            print(f"\r{done} of {len(paths)}", end="\n" if done == len(paths) else "", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(_work(Path(sys.argv[1]), json.load(sys.stdin)))
