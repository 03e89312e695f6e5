"""The forward model: a blur, then a mask."""
