"""Choosing the regularizer and its weight, by trials on crops."""
