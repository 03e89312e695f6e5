"""What is read from the data before a solve: flaws, noise, mistakes in the PSF, and the weight."""
