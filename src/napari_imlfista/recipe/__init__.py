"""What a person asks for: the options, their file, and their check against an image."""
