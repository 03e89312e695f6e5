"""What the docks are made of: plain widgets, a plot's canvas, and worker threads."""
