"""Named arrays as one stored value: a NumPy .npz archive, with no pickles."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


def pack(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:  # NumPy's own level is slow
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, values, allow_pickle=False)
    return buffer.getvalue()


def unpack(packed: bytes) -> Mapping[str, Any]:
    """Each array is decompressed when it is asked for."""
    return np.load(io.BytesIO(packed), allow_pickle=False)


def byte_planes(values: NDArray[np.floating[Any]]) -> NDArray[np.uint8]:
    """n floats as (bytes per float, n): all first bytes, then all second bytes, and so on. That compresses better."""
    little_endian = np.ascontiguousarray(values, f"<f{values.itemsize}")
    return np.ascontiguousarray(little_endian.view(np.uint8).reshape(-1, values.itemsize).T)


def from_byte_planes(stored: NDArray[Any]) -> NDArray[Any]:
    """The inverse. An array that was stored plainly is returned as it is."""
    return np.ascontiguousarray(stored.T).view(f"<f{len(stored)}").ravel() if stored.ndim == 2 else stored
