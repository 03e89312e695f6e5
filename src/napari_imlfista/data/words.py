"""Numbers as people read them."""


def duration(seconds: float) -> str:
    """To two or three digits, and never with an exponent."""
    decimals = sum(seconds < least for least in (100, 10, 0.1, 0.01))
    return f"{seconds:.{decimals}f} s"
