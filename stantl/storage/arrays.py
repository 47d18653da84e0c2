"""An array in JSON: base64 of little-endian doubles in row order, with a checksum."""

import base64
import zlib
from typing import Any

import numpy as np

from stantl.checks import Array


def encode(values: Array) -> dict[str, Any]:
    """The JSON object of an array."""
    raw = np.asarray(values, dtype="<f8").tobytes()
    return {
        "shape": values.shape,
        "crc32": zlib.crc32(raw),
        "base64": base64.b64encode(raw).decode(),
    }


def decode(content: dict[str, Any], *shape: int) -> Array:
    """The array in a JSON object, which must have this shape. -1 is any length."""
    raw = base64.b64decode(content["base64"], validate=True)
    if zlib.crc32(raw) != content["crc32"]:
        raise ValueError("an array does not match its checksum.")
    values = np.frombuffer(raw, dtype="<f8").reshape(content["shape"]).astype(float)
    if values.ndim != len(shape) or any(
        b not in (a, -1) for a, b in zip(values.shape, shape, strict=True)
    ):
        raise ValueError(f"an array has shape {values.shape}, where {shape} is needed.")
    return values
