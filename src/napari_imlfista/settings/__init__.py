"""How an option is declared: its kind, default and help."""
