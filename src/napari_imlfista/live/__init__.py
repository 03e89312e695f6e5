"""A restoration that can be steered while it runs. No Qt."""
