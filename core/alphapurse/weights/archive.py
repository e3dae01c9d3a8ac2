"""Dataclasses of arrays as safetensors bytes, and back. Nothing in the bytes is ever run.

The tensor `outline` holds the dataclass as JSON, with each array replaced by the name of its own tensor.
The tensor `checksum` covers all the others.
"""

import json
import zlib
from typing import Any, TypeVar, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError
from safetensors.numpy import load, save

from alphapurse.errors import InputError

Stored = TypeVar("Stored")
Tensors = dict[str, NDArray[Any]]


def pack(kind: str, version: int, value: object) -> bytes:
    tensors: Tensors = {}

    def set_aside(array: NDArray[Any]) -> dict[str, Any]:
        name = f"{len(tensors):04}"
        if array.dtype != np.object_:
            tensors[name] = np.ascontiguousarray(array)
            return {"tensor": name}
        codes: dict[str | None, int] = {}
        tensors[name] = np.array([codes.setdefault(text, len(codes)) for text in array.tolist()], np.int32)
        return {"tensor": name, "texts": list(codes)}

    outline = {"kind": kind, "format": version, "value": msgspec.to_builtins(value, enc_hook=set_aside)}
    text = json.dumps(outline, separators=(",", ":"), ensure_ascii=False)
    tensors["outline"] = np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
    return save({**tensors, "checksum": _checksum(tensors)})


def unpack(kind: str, version: int, data: bytes, shape: type[Stored]) -> Stored:
    def fetch(expected: Any, reference: dict[str, Any]) -> NDArray[Any]:
        array = tensors[reference["tensor"]]
        if "texts" in reference:
            array = np.array(reference["texts"], dtype=object)[array]
        if array.dtype != _item_type(expected):
            raise ValueError(f"tensor {reference['tensor']} holds {array.dtype}")
        return array.copy()

    try:
        tensors = load(bytes(data))
        if not np.array_equal(tensors.pop("checksum"), _checksum(tensors)):
            raise ValueError("its checksum differs")
        outline = json.loads(tensors["outline"].tobytes())
        if outline["kind"] != kind:
            raise ValueError(f"it holds a {outline['kind']!s:.40}")
        if outline["format"] <= version:
            return msgspec.convert(outline["value"], shape, dec_hook=fetch, str_keys=True)
    except (
        SafetensorError,
        msgspec.MsgspecError,
        ValueError,
        LookupError,
        TypeError,
        RecursionError,
    ) as error:
        raise InputError(f"not a readable alphapurse {kind}: {error!s:.200}", "corrupt") from None
    raise InputError(
        f"this {kind} has format {outline['format']}, newer than {version}; upgrade alphapurse",
        "version",
    )


def _checksum(tensors: Tensors) -> NDArray[np.uint32]:
    total = 0
    for name in sorted(tensors):
        total = zlib.crc32(tensors[name].tobytes(), total)
    return np.array([total], dtype=np.uint32)


def _item_type(annotation: Any) -> Any:
    """float32, given NDArray[float32]."""
    while get_args(annotation):
        annotation = get_args(annotation)[-1]
    return annotation
