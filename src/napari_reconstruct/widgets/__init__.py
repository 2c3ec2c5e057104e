"""The dock widgets, which napari finds through the manifest. Private."""
