"""Values that were not measured as they seem: fills, saturation, hot pixels and stripes."""
