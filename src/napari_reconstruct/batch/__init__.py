"""One operation over a stack or a folder. Private."""
