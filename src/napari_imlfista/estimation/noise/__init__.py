"""Reading the noise from the image."""
