"""The files of another commit, for scripts that run them beside the working tree."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CACHE = ROOT / ".commits_cache"


def checkout(commit: str) -> Path:
    """Export a commit once, and return its folder.

    The folder stays between runs, and with it the kernels that numba compiled there.
    """
    full_hash = _run_git("rev-parse", "--verify", "--end-of-options", f"{commit}^{{commit}}").decode().strip()
    folder = CACHE / full_hash
    if folder.is_dir():
        return folder

    CACHE.mkdir(exist_ok=True)
    # The folder gets its name only when it is complete, so an interrupted export is never taken for the commit.
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        export = Path(scratch) / full_hash
        with tarfile.open(fileobj=io.BytesIO(_run_git("archive", full_hash))) as archive:
            archive.extractall(export, filter="data")
        try:
            export.rename(folder)
        except OSError:
            if not folder.is_dir():  # otherwise another run exported it meanwhile
                raise
    return folder


def _run_git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"git {' '.join(arguments)} failed: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout
