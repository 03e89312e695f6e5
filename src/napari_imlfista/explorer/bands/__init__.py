"""Band inspection, as the dock and the notebook share it."""
