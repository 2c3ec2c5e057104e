"""napari layers to arrays, results to layers, and the reader and sample contributions. Private."""
