"""MRC files of electron microscopes: pictures, stacks and volumes."""

import warnings
from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np

from ..cube import Cube, find_missing, with_steps
from ..lazy import check_memory
from ..raw import RawLayout

_IMOD = 1146047817


def read_mrc(path: Path) -> Cube:
    """Lazily, unless it is compressed. Many programs leave the header's stamps out."""
    with warnings.catch_warnings(action="ignore"):
        try:
            with mrcfile.open(path, permissive=True, header_only=True) as file:
                header, sizes = file.header, file.voxel_size.item()
            shape = mrcfile.utils.data_shape_from_header(header)
            dtype = mrcfile.utils.data_dtype_from_header(header)
        except ValueError as error:
            raise ValueError(f"{path} has no MRC header that is read: {error}.") from error
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, 152)
    # IMOD's bytes have no sign, unless a flag says so.
    dtype = np.dtype("u1") if dtype == np.int8 and stamp == _IMOD and not flags & 1 else dtype
    if type(file) is not mrcfile.mrcfile.MrcFile:
        check_memory(path, shape, dtype)
        data = mrcfile.read(path).view(dtype).astype(dtype.newbyteorder("="))
    else:
        data = RawLayout(shape, dtype, header.nbytes + int(header.nsymbt)).open(path)
    data = data[0] if len(shape) == 3 and shape[0] == 1 else data
    # Space group 0 means a stack of pictures, but IMOD has long given it to tomograms too.
    is_volume = header.ispg or path.suffix.lower() in (".rec", ".map")
    letters = {2: "", 3: "Z" if is_volume else "Q", 4: "QZ"}[data.ndim]
    cube = Cube(data, missing=find_missing(data), stack_axes=letters)
    # The header says which of x, y and z run along the columns, the rows and the planes.
    along = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    along = along if sorted(along) == [0, 1, 2] else [0, 1, 2]
    steps = {k: (float(f"{sizes[n]:.7g}"), "angstrom") for k, n in zip("XYZ", along, strict=True)}
    return replace(with_steps(cube, steps), format="MRC", sources=(path,))
