"""Lines, pixels, and the projector between them."""
