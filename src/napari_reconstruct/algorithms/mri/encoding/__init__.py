"""Sampling patterns, density compensation, and the encoding operator from an image to its k-space samples."""
