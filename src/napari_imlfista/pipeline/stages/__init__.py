"""The stages that read settings from the image. Each is a pure function of its arguments."""
