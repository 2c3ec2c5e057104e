name: napari-reconstruct
display_name: Reconstruct
categories: [Image Processing, Transformations, Measurement, IO]
contributions:
  commands:
    - id: napari-reconstruct.ct
      title: CT Reconstruction
      python_name: napari_reconstruct.widgets._ct:CtReconstruction
    - id: napari-reconstruct.mri
      title: MRI Gridding
      python_name: napari_reconstruct.widgets._mri:MriGridding
    - id: napari-reconstruct.inpaint
      title: Inpaint
      python_name: napari_reconstruct.widgets._inpaint:Inpaint
    - id: napari-reconstruct.denoise
      title: Denoise
      python_name: napari_reconstruct.widgets._denoise:Denoise
    - id: napari-reconstruct.smooth
      title: Smooth
      python_name: napari_reconstruct.widgets._smooth:Smooth
    - id: napari-reconstruct.remove_background
      title: Remove Background
      python_name: napari_reconstruct.widgets._corrections:RemoveBackground
    - id: napari-reconstruct.correct_bias_field
      title: Correct Bias Field
      python_name: napari_reconstruct.widgets._corrections:CorrectBiasField
    - id: napari-reconstruct.resample
      title: Resample
      python_name: napari_reconstruct.widgets._resample:Resample
    - id: napari-reconstruct.grid_points
      title: Grid Points
      python_name: napari_reconstruct.widgets._grid_points:GridPoints
    - id: napari-reconstruct.sampling_design
      title: Sampling Design
      python_name: napari_reconstruct.widgets._sampling_design:SamplingDesign
    - id: napari-reconstruct.simulate_scan
      title: Simulate Scan
      python_name: napari_reconstruct.widgets._simulate_scan:SimulateScan
    - id: napari-reconstruct.compare
      title: Compare
      python_name: napari_reconstruct.widgets._compare:Compare
    - id: napari-reconstruct.open_measurements
      title: Open Measurements
      python_name: napari_reconstruct.widgets._open_measurements:OpenMeasurements
    - id: napari-reconstruct.read
      title: Read measurements and images
      python_name: napari_reconstruct.widgets._reader:get_reader
    - id: napari-reconstruct.write_measurements
      title: Save rays or k-space
      python_name: napari_reconstruct.layers._contributions:write_measurements
    - id: napari-reconstruct.write_result
      title: Save an image with its recipe
      python_name: napari_reconstruct.layers._contributions:write_result
    - id: napari-reconstruct.sample_rays
      title: Scattered rays (CT Reconstruction)
      python_name: napari_reconstruct.layers._samples:rays
    - id: napari-reconstruct.sample_sinogram
      title: Sinogram (CT Reconstruction, Sampling Design)
      python_name: napari_reconstruct.layers._samples:sinogram
    - id: napari-reconstruct.sample_cone
      title: Cone-beam scan (CT Reconstruction)
      python_name: napari_reconstruct.layers._samples:cone
    - id: napari-reconstruct.sample_spiral
      title: Spiral k-space (MRI Gridding)
      python_name: napari_reconstruct.layers._samples:spiral
    - id: napari-reconstruct.sample_scratches
      title: Scratched photograph (Inpaint)
      python_name: napari_reconstruct.layers._samples:scratches
    - id: napari-reconstruct.sample_noisy
      title: Noisy photograph (Denoise, Smooth)
      python_name: napari_reconstruct.layers._samples:noisy
    - id: napari-reconstruct.sample_cells
      title: Cells under an uneven lamp (Remove Background)
      python_name: napari_reconstruct.layers._samples:cells
    - id: napari-reconstruct.sample_shaded
      title: Shaded tissue (Correct Bias Field)
      python_name: napari_reconstruct.layers._samples:shaded
    - id: napari-reconstruct.sample_coarse
      title: Coarse photograph (Resample)
      python_name: napari_reconstruct.layers._samples:coarse
    - id: napari-reconstruct.sample_points
      title: Survey points (Grid Points)
      python_name: napari_reconstruct.layers._samples:points
    - id: napari-reconstruct.sample_phantom
      title: Bull's eye (Simulate Scan, Sampling Design)
      python_name: napari_reconstruct.layers._samples:phantom
    - id: napari-reconstruct.sample_rivals
      title: Two filters and their truth (Compare)
      python_name: napari_reconstruct.layers._samples:rivals
  widgets:
    - command: napari-reconstruct.ct
      display_name: CT Reconstruction
    - command: napari-reconstruct.mri
      display_name: MRI Gridding
    - command: napari-reconstruct.inpaint
      display_name: Inpaint
    - command: napari-reconstruct.denoise
      display_name: Denoise
    - command: napari-reconstruct.smooth
      display_name: Smooth
    - command: napari-reconstruct.remove_background
      display_name: Remove Background
    - command: napari-reconstruct.correct_bias_field
      display_name: Correct Bias Field
    - command: napari-reconstruct.resample
      display_name: Resample
    - command: napari-reconstruct.grid_points
      display_name: Grid Points
    - command: napari-reconstruct.sampling_design
      display_name: Sampling Design
    - command: napari-reconstruct.simulate_scan
      display_name: Simulate Scan
    - command: napari-reconstruct.compare
      display_name: Compare
    - command: napari-reconstruct.open_measurements
      display_name: Open Measurements
  menus:
    napari/layers/project:
      - command: napari-reconstruct.ct
      - command: napari-reconstruct.mri
      - command: napari-reconstruct.simulate_scan
    napari/layers/filter:
      - command: napari-reconstruct.inpaint
      - command: napari-reconstruct.denoise
      - command: napari-reconstruct.smooth
      - command: napari-reconstruct.remove_background
      - command: napari-reconstruct.correct_bias_field
    napari/layers/transform:
      - command: napari-reconstruct.resample
    napari/layers/layer_type:
      - command: napari-reconstruct.grid_points
    napari/layers/measure:
      - command: napari-reconstruct.sampling_design
      - command: napari-reconstruct.compare
    napari/file/io_utilities:
      - command: napari-reconstruct.open_measurements
  # napari goes by the endings alone, and asks which reader to use where its own lists one too. The reader then
  # looks at the content, and hands over to napari's what is not for us. The endings are those of the formats in io/_formats.py that are dropped.
  readers:
    - command: napari-reconstruct.read
      accepts_directories: true
      filename_patterns: [
        "*.ome.tif", "*.ome.tiff", "*.tif", "*.tiff", "*.nii", "*.nii.gz", "*.zarr",
        "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali",
        "*.h5", "*.hdf5", "*.hdf", "*.nx", "*.nxs", "*.mrd",
        "*.xtekct", "*.xtekhelixct", "*.log", "*.txrm",
        "*.dat", "*.csv", "*.tsv", "*.txt", "*.xlsx", "*.xlsm",
        "*.cfl", "*.mat", "*.recon",
      ]
  # napari prefers writers for one kind of layer, so with two kinds these never displace its own.
  writers:
    - command: napari-reconstruct.write_measurements
      display_name: Rays, projections or k-space
      layer_types: ["points?", "image?"]
      filename_extensions: [".recon"]
    - command: napari-reconstruct.write_result
      display_name: Image with axes and recipe
      layer_types: ["image?", "labels?"]
      filename_extensions: [".tif", ".tiff", ".ome.tif", ".ome.tiff", ".zarr", ".nii.gz", ".nii", ".png"]
  sample_data:
    - command: napari-reconstruct.sample_rays
      key: rays
      display_name: Scattered rays (CT Reconstruction)
    - command: napari-reconstruct.sample_sinogram
      key: sinogram
      display_name: Sinogram (CT Reconstruction, Sampling Design)
    - command: napari-reconstruct.sample_cone
      key: cone
      display_name: Cone-beam scan (CT Reconstruction)
    - command: napari-reconstruct.sample_spiral
      key: spiral
      display_name: Spiral k-space (MRI Gridding)
    - command: napari-reconstruct.sample_scratches
      key: scratches
      display_name: Scratched photograph (Inpaint)
    - command: napari-reconstruct.sample_noisy
      key: noisy
      display_name: Noisy photograph (Denoise, Smooth)
    - command: napari-reconstruct.sample_cells
      key: cells
      display_name: Cells under an uneven lamp (Remove Background)
    - command: napari-reconstruct.sample_shaded
      key: shaded
      display_name: Shaded tissue (Correct Bias Field)
    - command: napari-reconstruct.sample_coarse
      key: coarse
      display_name: Coarse photograph (Resample)
    - command: napari-reconstruct.sample_points
      key: points
      display_name: Survey points (Grid Points)
    - command: napari-reconstruct.sample_phantom
      key: phantom
      display_name: Bull's eye (Simulate Scan, Sampling Design)
    - command: napari-reconstruct.sample_rivals
      key: rivals
      display_name: Two filters and their truth (Compare)
