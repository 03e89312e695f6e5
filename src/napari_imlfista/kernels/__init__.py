"""What compiled loops are made of: threads, vectors, buffers, their disk cache, and the DCT."""
