"""The releases, each with those of its tests that main is right to fail, and why."""

_PICKS_BY_WORDS = "tells warnings apart by their words, which are not promised; its successor passes"

RELEASES = {
    "11e74b6": {},
    "0ec4d45": {
        "test_other_processors_pick_the_same_entries": "imports private names in another process",
        "test_a_recipe_of_format_1_still_shrinks_by_least_squares_and_its_successor_says_so": (
            "pins the format of new recipes at 2; tests/cli/test_resample.py checks its image"
        ),
        "test_ctrl_c_ends_work_that_reports_no_progress": "imports private names in another process",
        "test_a_dirty_scan_is_as_good_as_its_twin_or_names_the_cause[a tilt series on a film]": _PICKS_BY_WORDS,
        "test_an_offset_detector_needs_a_full_turn_and_a_dead_band_warns": _PICKS_BY_WORDS,
        # In these two the releases contradict each other, and the first one's programs are served.
        "test_order_zero_is_nearest": "order 0 shrinks by the mean of blocks, as in 11e74b6",
        "test_a_command_warns_on_standard_error_and_succeeds": "redirected output has the warnings, as in 11e74b6",
    },
}
