"""Finding the PSF in the picture. docs/estimate-psf.md gives the methods and their limits."""
