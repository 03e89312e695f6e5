"""For tests of the notebook's explorer."""

import io
import threading

import numpy as np
from PIL import Image


def finish():
    for thread in threading.enumerate():
        if thread.name == "imlfista-run":
            thread.join(120)


def likeness(png, picture):
    return np.corrcoef(np.ravel(Image.open(io.BytesIO(png))), picture.ravel())[0, 1]
