"""Compare the outcomes of the commit with those of the working tree."""

import math
from collections import Counter

import numpy as np

TOLERANCE = 1e-4  # of an array's largest magnitude: sums in single precision may change their order
# Options that a result now leaves open where it once named their fixed default. The images still have to agree.
_BECAME_AUTOMATIC = (("separate_fans", False, None), ("shrink", "bounded", "auto"))
_MOST_SHOWN = 4  # differences of one case


def report(cases, before, after, tolerance=TOLERANCE, verbose=False):
    """Print a line for each case that is not identical, and the totals. Return the exit status."""
    counts = Counter()
    for case in cases:
        if missing := case.list_missing_files():
            state, details = "skipped", [f"there is no {missing[0]}"]
        else:
            state, details = classify(case, before[case.name], after[case.name], tolerance)
        counts[state] += 1
        if verbose or state != "identical":
            print(f"{state:<9} {case.name}")
            for detail in details[:_MOST_SHOWN]:
                print(f"{'':<11} {detail}")
            if len(details) > _MOST_SHOWN:
                print(f"{'':<11} and {len(details) - _MOST_SHOWN} more")
    print(
        f"{len(cases)} cases: "
        + ", ".join(f"{count} {state.lower()}" for state, count in counts.most_common())
    )
    return 1 if counts["DIFFERENT"] or counts["BROKEN"] else 0


def classify(case, before, after, tolerance):
    """Return the state of a case, and its details. A broken case does not test what it was written for."""
    if (
        case.expects == "new"
        and before.status in ("failed", "refused")
        and after.status not in ("failed", "refused")
    ):
        return "new", []
    if before.status != after.status:
        return "DIFFERENT", [f"{before.status} -> {after.status}: {after.message or before.message}"]
    if after.status == "failed" or (after.status == "refused" and case.expects != "refusal"):
        return "BROKEN", [f"{after.status} on both sides: {after.message}"]

    differences, largest = find_differences(before, after, tolerance)
    if differences:
        return "DIFFERENT", differences
    if case.expects == "refusal" and after.status != "refused":
        return "BROKEN", ["refused on neither side"]
    if case.expects == "warning" and not after.warns:
        return "BROKEN", ["warns on neither side"]
    if largest:
        return "rounding", [f"relative difference {largest:.1e}"]
    return "identical", []


def find_differences(before, after, tolerance):
    """Return a line for each difference beyond the tolerance, and the largest relative difference within it."""
    differences = [f"{label}: lost" for label in before.values if label not in after.values]
    differences += [f"{label}: new" for label in after.values if label not in before.values]
    largest = 0.0
    for old, new in ((before.values, after.values), (before.options, after.options)):
        for label in old:
            if label not in new or _became_automatic(label, old[label], new[label]):
                continue
            size, description = _compare_values(old[label], new[label])
            if size > tolerance:
                differences.append(f"{label}: {description}")
            else:
                largest = max(largest, size)
    return differences, largest


def _became_automatic(label, old, new):
    return any(label.endswith(f".{name}") and [old, new] == change for name, *change in _BECAME_AUTOMATIC)


def _compare_values(old, new):
    """Return the relative difference, which is infinite where there is no measure of it, and its description."""
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        return _compare_arrays(old, new)
    if isinstance(old, np.ndarray) or isinstance(new, np.ndarray):
        return math.inf, f"{type(old).__name__} -> {type(new).__name__}"

    description = f"{old!r} -> {new!r}"
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return max(
            (_compare_values(*pair)[0] for pair in zip(old, new, strict=True)), default=0.0
        ), description
    if {type(old), type(new)} <= {int, float}:
        return _compare_arrays(np.array([old], float), np.array([new], float))[0], description
    return (0.0 if old == new else math.inf), description


def _compare_arrays(old, new):
    if old.shape != new.shape:
        return math.inf, f"shape {old.shape} -> {new.shape}"
    if old.dtype != new.dtype:
        return math.inf, f"type {old.dtype} -> {new.dtype}"
    if old.dtype.kind not in "biufc":
        return (0.0 if np.array_equal(old, new) else math.inf), "other entries"

    finite = np.isfinite(old) & np.isfinite(new)
    if not np.array_equal(old[~finite], new[~finite], equal_nan=True):
        return math.inf, "NaN or infinity in other places"
    precise = np.result_type(old.dtype, float)
    old, new = old[finite].astype(precise), new[finite].astype(precise)
    scale = max(np.abs(old).max(initial=0), np.abs(new).max(initial=0))
    size = float(np.abs(new - old).max() / scale) if scale else 0.0
    return size, f"relative difference {size:.1e}"
