"""Finding a PSF in the picture, and checking a given one against it."""
