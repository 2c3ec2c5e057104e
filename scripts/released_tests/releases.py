"""The releases, each with those of its tests that main is right to fail, and why."""

RELEASES = {
    "11e74b6": {},
    "0ec4d45": {
        "test_other_processors_pick_the_same_entries": "imports private names in another process",
        "test_a_recipe_of_format_1_still_shrinks_by_least_squares_and_its_successor_says_so": (
            "pins the format of new recipes at 2; tests/cli/test_resample.py checks its image"
        ),
        # In these two the releases contradict each other, and the first one's programs are served.
        "test_order_zero_is_nearest": "order 0 shrinks by the mean of blocks, as in 11e74b6",
        "test_a_command_warns_on_standard_error_and_succeeds": "redirected output has the warnings, as in 11e74b6",
    },
}
