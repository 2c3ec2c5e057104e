"""Formats of CT scans."""
