"""How many numbers a SIMD vector holds, and half of one."""

LANES, HALF = 16, 8
