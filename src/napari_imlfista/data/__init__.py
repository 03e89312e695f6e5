"""What is observed, and what a run reports."""
