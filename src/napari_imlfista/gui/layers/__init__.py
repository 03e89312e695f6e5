"""What napari's layers hold, and how ours are placed beside them."""
