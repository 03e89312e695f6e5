"""Restore the blurred sample with no screen, and save a before/after figure to the given path."""

import sys
from pathlib import Path

import napari_imlfista as iml
from napari_imlfista.kernels.cache import kernels_are_cached
from napari_imlfista.run.report.figure import result_png
from napari_imlfista.samples import blurred_photograph


def main(figure: Path) -> None:
    if not kernels_are_cached():
        print("Compiling the kernels. This happens once.", flush=True)
    sample = blurred_photograph()
    result = iml.restore(sample.image, progress=True, **iml.Recipe(psf=sample.psf).options())
    figure.write_bytes(result_png(result))
    before, after = (iml.snr(sample.reference, image) for image in (sample.image, result.image))
    print(f"The SNR went from {before:.1f} dB to {after:.1f} dB.")
    print(f"The before/after figure is {figure}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
