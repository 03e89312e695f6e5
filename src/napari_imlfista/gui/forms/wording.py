"""What messages call the dock's controls."""

from ...explorer.wording import Wording
from .advanced import row_labels

WORDING = Wording(
    {name: f"Advanced > {label}" for name, label in row_labels().items()}
    | {
        "psf": "Blur",
        "operator": "Sampling",
        "clean_psf": "Blur > Clean",
        "channel_axis": "Bands",
        "time_axis": "Time",
        "noise_model": "Noise",
        "reference": "Advanced > Reference",
        "residual": "Residual",
    },
    estimate="set Blur to Estimate",
)
