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
      python_name: napari_imlfista.gui.samples:blurred_photograph
    - id: napari-imlfista.sample_incomplete
      title: Open a photograph with missing pixels
      python_name: napari_imlfista.gui.samples:incomplete_photograph
    - id: napari-imlfista.sample_clean
      title: Open a clean photograph
      python_name: napari_imlfista.gui.samples:clean_photograph
    - id: napari-imlfista.sample_cube
      title: Open the Indian Pines cube
      python_name: napari_imlfista.gui.samples:indian_pines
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
