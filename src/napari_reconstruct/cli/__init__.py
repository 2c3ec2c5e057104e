"""The napari-reconstruct command. Private."""
