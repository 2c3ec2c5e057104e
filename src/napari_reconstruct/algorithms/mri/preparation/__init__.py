"""What is estimated from raw samples before reconstruction: geometry, gradient delays and coil calibration."""
