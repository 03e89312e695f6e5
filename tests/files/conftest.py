import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def values():
    """Rows, columns and bands of different lengths, and no two values alike."""
    return np.arange(7 * 9 * 5, dtype=np.uint16).reshape(7, 9, 5) * 3 + 260


@pytest.fixture
def real_files():
    folder = os.environ.get("IMLFISTA_TEST_DATA")
    if not folder:
        pytest.skip("IMLFISTA_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture
def make_envi(tmp_path, values):
    """Write `values` as ENVI without the package's writer. None takes a field out."""

    def make(extra="", *, name="scene", suffix=".img", data=values, **changes):
        fields = {
            "samples": data.shape[1],
            "lines": data.shape[0],
            "bands": data.shape[2],
            "data_type": {"uint16": 12, "int16": 2, "float32": 4}[data.dtype.name],
            "interleave": "bsq",
            "byte_order": 0,
        } | changes
        order = {"bil": (0, 2, 1), "bip": (0, 1, 2)}.get(fields["interleave"], (2, 0, 1))
        stored = data.transpose(order).astype(
            data.dtype.newbyteorder(">" if fields["byte_order"] else "<")
        )
        padding = bytes(fields.get("header_offset", 0))
        (tmp_path / f"{name}{suffix}").write_bytes(padding + stored.tobytes())
        lines = [f"{k.replace('_', ' ')} = {v}" for k, v in fields.items() if v is not None]
        header = tmp_path / f"{name}.hdr"
        header.write_text("\n".join(["ENVI", *lines, extra]), encoding="utf-8")
        return header

    return make
