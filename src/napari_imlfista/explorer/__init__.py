"""What the dock and the notebook widget share. No toolkit."""
