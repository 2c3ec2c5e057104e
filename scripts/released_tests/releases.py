"""The releases, each with those of its tests that main is right to fail, and why."""

RELEASES = {
    "11e74b6": {},
    "0ec4d45": {},
}
