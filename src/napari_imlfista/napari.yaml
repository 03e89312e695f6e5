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
    - id: napari-imlfista.write
      title: Save an image with its calibration and recipe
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
    # One entry, so that the name's ending chooses the format and not the dialog's menu.
    - command: napari-imlfista.write
      display_name: with calibration and recipe
      layer_types: ["image"]
      filename_extensions:
        [".tif", ".tiff", ".png", ".jpg", ".jpeg", ".zarr", ".hdr", ".img", ".dat", ".bsq", ".bil",
         ".bip", ".fits", ".fit", ".fts", ".hspy", ".npy"]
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
