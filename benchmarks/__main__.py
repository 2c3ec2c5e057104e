"""Run the benchmarks and write docs/benchmarks.md."""

import argparse
import importlib
import json
from dataclasses import asdict

from .harness import BENCHMARKS, ROOT
from .page import AREAS, section, write_page

RESULTS = ROOT / "benchmarks" / ".results"


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="areas or single benchmarks, as in ct or ct.fbp_speed")
    parser.add_argument("--only", choices=["timed", "untimed"], help="timed ones need an idle machine")
    parser.add_argument("--page", action="store_true", help="write the page from the last results")
    arguments = parser.parse_args()
    wanted = {name.partition(".")[0] for name in arguments.names} or AREAS
    for area in AREAS:
        if area in wanted:
            importlib.import_module(f"benchmarks.{area}")

    RESULTS.mkdir(exist_ok=True)
    for entry in [] if arguments.page else BENCHMARKS:
        named = not arguments.names or {entry.name, entry.name.partition(".")[0]} & set(arguments.names)
        if named and arguments.only in (None, "timed" if entry.timed else "untimed"):
            stored = json.dumps(asdict(entry.measure()), default=lambda number: number.item())
            (RESULTS / f"{entry.name}.json").write_text(stored)
            print(section(entry, json.loads(stored)), flush=True)
    if not arguments.names and not arguments.only:
        write_page({entry: json.loads((RESULTS / f"{entry.name}.json").read_text()) for entry in BENCHMARKS})


if __name__ == "__main__":  # the workers of a cluster import this module
    main()
