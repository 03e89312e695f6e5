"""Camera shake: alternate between a sharp picture and the kernel, from coarse to fine."""
