"""How a picture was measured, where that was not a value for each of its pixels."""
