"""From the counts that a scanner delivers to line integrals and their lines."""
