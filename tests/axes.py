"""One z stack, saved in every format that can hold it."""

import h5py
import numpy as np
import scipy.io
import tifffile
import zarr
from astropy.io import fits

import napari_imlfista as iml

SPACING = (0.3, 0.1, 0.1)
OPTIONS = {"psf": "widefield:1.2,520,size=3", "spacing": SPACING, "weight": 0.01}
SOLVER = iml.Solver(max_iterations=2, levels=1)


def pages(path, stack):
    for page in stack:
        tifffile.imwrite(path, page, append=True, metadata=None)


def folder(path, stack):
    path.mkdir()
    for number, plane in enumerate(stack):
        tifffile.imwrite(path / f"z{number}.tif", plane)


def hdf5(path, stack):
    with h5py.File(path, "w") as file:
        file["stack"] = stack


def ngff_from_x_to_z(path, stack):
    group = zarr.create_group(path, zarr_format=2)
    group.create_array("0", data=stack.T)
    axes = [{"name": name, "type": "space"} for name in "xyz"]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [{"path": "0"}]}]


def named(**kind):
    return lambda path, stack: tifffile.imwrite(path, stack, metadata={"axes": "ZYX"}, **kind)


WRITERS = {
    "pages.tif": pages,
    "array.tif": tifffile.imwrite,
    "imagej.tif": named(imagej=True),
    "a.ome.tif": named(),
    "a.npy": np.save,
    "a.h5": hdf5,
    "a.mat": lambda path, stack: scipy.io.savemat(path, {"stack": np.moveaxis(stack, 0, -1)}),
    "a.fits": fits.writeto,
    "a.hdr": lambda path, stack: iml.write(path, stack, channel_axis=0),
    "a.zarr": ngff_from_x_to_z,
    "planes": folder,
}


def case(shape):
    """A stack, and what the library makes of it as a plain array."""
    stack = np.random.default_rng(0).integers(100, 200, shape).astype(np.uint16)
    return stack, iml.restore(stack, solver=SOLVER, **OPTIONS).image
