import argparse
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .. import compare_commit
from .._checkout import ROOT, checkout
from .cases import CASES
from .comparison import TOLERANCE, report
from .running import digest_setup, run_cases


def parse_arguments(arguments):
    parser = argparse.ArgumentParser(
        prog="python -m scripts.compare_commit", description=compare_commit.__doc__.splitlines()[0]
    )
    parser.add_argument("commit")
    parser.add_argument(
        "-k", action="append", metavar="TEXT", help="only cases with this in their name; may be repeated"
    )
    parser.add_argument("-v", "--verbose", action="store_true", help="also list the cases that are identical")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=TOLERANCE,
        help="the relative difference that counts as rounding (default: %(default)g)",
    )
    return parser.parse_args(arguments)


def main(arguments=None):
    options = parse_arguments(arguments)
    cases = [case for case in CASES.values() if any(text in case.name for text in options.k or [""])]
    if not cases:
        print(f"No case has {' or '.join(options.k)} in its name.", file=sys.stderr)
        return 2

    commit = checkout(options.commit)
    runnable = [case for case in cases if not case.list_missing_files()]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        before = pool.submit(run_cases, runnable, commit, commit / ".outcomes" / digest_setup())
        after = pool.submit(run_cases, runnable, ROOT, Path(scratch))
        return report(cases, before.result(), after.result(), options.tolerance, options.verbose)


if __name__ == "__main__":
    sys.exit(main())
