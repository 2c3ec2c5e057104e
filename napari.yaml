name: napari-reconstruct
display_name: Reconstruct
categories: [Image Processing, Transformations, Measurement, IO]
contributions: {}
