"""Learning a spectral basis."""
