"""The work that widgets and commands share: one operation on one input, cut into items. Private."""
