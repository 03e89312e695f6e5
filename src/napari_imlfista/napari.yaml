name: napari-imlfista
display_name: IML FISTA
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-imlfista.restore
      title: Restore an image with IML FISTA
      python_name: napari_imlfista.gui.dock:RestoreDock
    - id: napari-imlfista.bands
      title: Inspect the bands of a cube
      python_name: napari_imlfista.gui.bands.dock:BandsDock
    - id: napari-imlfista.sample_blurred
      title: Open a blurred photograph
      python_name: napari_imlfista.gui.plugin.samples:blurred_photograph
    - id: napari-imlfista.sample_incomplete
      title: Open a photograph with missing pixels
      python_name: napari_imlfista.gui.plugin.samples:incomplete_photograph
    - id: napari-imlfista.sample_clean
      title: Open a clean photograph
      python_name: napari_imlfista.gui.plugin.samples:clean_photograph
    - id: napari-imlfista.sample_stack
      title: Open a simulated z stack of a cell
      python_name: napari_imlfista.gui.plugin.samples:cell_stack
    - id: napari-imlfista.sample_cube
      title: Open the Indian Pines cube
      python_name: napari_imlfista.gui.plugin.samples:indian_pines
    - id: napari-imlfista.read
      title: Open a cube
      python_name: napari_imlfista.gui.plugin.files:get_reader
    - id: napari-imlfista.write_tiff
      title: Save an image as TIFF
      python_name: napari_imlfista.gui.plugin.saving:write_layer
    - id: napari-imlfista.write_zarr
      title: Save an image as OME-Zarr
      python_name: napari_imlfista.gui.plugin.saving:write_layer
    - id: napari-imlfista.write_envi
      title: Save an image as ENVI
      python_name: napari_imlfista.gui.plugin.saving:write_layer
    - id: napari-imlfista.write_hspy
      title: Save an image for HyperSpy
      python_name: napari_imlfista.gui.plugin.saving:write_layer
    - id: napari-imlfista.write_fits
      title: Save an image as FITS
      python_name: napari_imlfista.gui.plugin.saving:write_layer
  readers:
    - command: napari-imlfista.read
      accepts_directories: true
      filename_patterns:
        ["*.hdr", "*.img", "*.dat", "*.raw", "*.bsq", "*.bil", "*.bip", "*.bin", "*.envi",
         "*.cube", "*.hyspex", "*.tif", "*.tiff", "*.btf", "*.tf8", "*.mat", "*.h5", "*.hdf5",
         "*.hdf", "*.he5", "*.nc", "*.npy", "*.npz", "*.zarr", "*.fits", "*.fit", "*.fts",
         "*.fits.gz", "*.fit.gz", "*.fz", "*.nc4", "*.cdf", "*.nd2", "*.czi", "*.lif", "*.dv",
         "*.r3d", "*.sldy", "*.oir", "*.oib", "*.vsi", "*.hspy", "*.dm3", "*.dm4", "*.bcf",
         "*.spd", "*.emd", "*.ser", "*.emi", "*.pts", "*.rpl", "*.wdf", "*.xml", "*.tvf", "*.sur",
         "*.lsm", "*.stk", "*.svs", "*.ndpi", "*.scn", "*.qptiff", "*.mrc", "*.mrcs", "*.map",
         "*.rec", "*.st", "*.ali", "*.mrc.gz", "*.map.gz"]
  writers:
    - command: napari-imlfista.write_tiff
      display_name: TIFF with wavelengths and settings
      layer_types: ["image"]
      filename_extensions: [".tif", ".tiff"]
    - command: napari-imlfista.write_zarr
      display_name: OME-Zarr
      layer_types: ["image"]
      filename_extensions: [".zarr"]
    - command: napari-imlfista.write_envi
      display_name: ENVI
      layer_types: ["image"]
      filename_extensions: [".hdr", ".img", ".dat", ".bsq", ".bil", ".bip"]
    - command: napari-imlfista.write_fits
      display_name: FITS
      layer_types: ["image"]
      filename_extensions: [".fits", ".fit", ".fts"]
    - command: napari-imlfista.write_hspy
      display_name: HyperSpy
      layer_types: ["image"]
      filename_extensions: [".hspy"]
  widgets:
    - command: napari-imlfista.restore
      display_name: Restore
    - command: napari-imlfista.bands
      display_name: Inspect bands
  sample_data:
    - command: napari-imlfista.sample_blurred
      key: blurred
      display_name: Blurred photograph
    - command: napari-imlfista.sample_incomplete
      key: incomplete
      display_name: Photograph with missing pixels
    - command: napari-imlfista.sample_clean
      key: clean
      display_name: Clean photograph
    - command: napari-imlfista.sample_cube
      key: indian-pines
      display_name: Indian Pines (hyperspectral)
    - command: napari-imlfista.sample_stack
      key: cell-stack
      display_name: Cell (widefield z stack)
