"""What can be taken away from the dock."""
