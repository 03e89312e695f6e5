"""What is done to a minimiser before it is a result."""
