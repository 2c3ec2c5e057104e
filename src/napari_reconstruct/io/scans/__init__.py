"""Readers of CT scans: DXchange, NXtomo, FIPS, Nikon, SkyScan, Zeiss, MRC tilt series, and folders of projections."""
