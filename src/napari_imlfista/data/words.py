"""Numbers as people read them."""


def duration(seconds: float) -> str:
    """To two or three digits, and never with an exponent."""
    decimals = 0 if seconds >= 100 else 1 if seconds >= 10 else 2 if seconds >= 0.1 else 3
    return f"{seconds:.{decimals}f} s"
