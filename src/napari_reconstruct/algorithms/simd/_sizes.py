"""How many numbers a SIMD vector holds, and half of one."""

LANES = 16
HALF = 8
