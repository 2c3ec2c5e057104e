"""How many numbers a SIMD vector holds, and half of one."""

VECTOR_WIDTH = 16
HALF_WIDTH = 8
