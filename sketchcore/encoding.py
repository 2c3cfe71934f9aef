"""The bytes of anything stored: msgpack with a kind, a format version and a checksum.

A blob is the msgpack array [version, kind, body, checksum]. The body is msgpack again, in which numpy arrays and
integers beyond 64 bits are extension types. The checksum is XXH3 of the kind and the body, seeded with the version.
docs/stored-format.md says what a new version takes.
"""

from typing import Any

import msgpack
import numpy as np
from xxhash import xxh3_64_intdigest

from sketchcore import kernel
from sketchcore.arrays import Array
from sketchcore.errors import DamagedError, NewerFormatError

FORMAT_VERSION = 2
# What reading a blob can raise.
UNREADABLE = (DamagedError, NewerFormatError)
_ARRAY, _BIG_INTEGER = 1, 2
_NARROW = [(f"<i{size}", 1 << (8 * size - 1)) for size in (1, 2, 4)]


def pack(kind: str, content: Any) -> bytes:
    """A blob with no content is a marker that readers know by its bytes, so those stay as the first format had them."""
    version = 1 if content is None else FORMAT_VERSION
    body = msgpack.packb(content, default=_to_extension)
    blob: bytes = msgpack.packb([version, kind, body, _checksum(version, kind, body)])
    return blob


def unpack(blob: bytes, expected: str | None = None) -> tuple[str, Any]:
    """The blob's kind and content. With `expected`, any other kind is refused."""
    try:
        version, kind, body, checksum = msgpack.unpackb(blob)
        whole = checksum == _checksum(version, kind, body)
    except (ValueError, TypeError, AttributeError, OverflowError):
        whole = False
    if not whole:
        raise DamagedError("the bytes are cut short, altered, or not Sketchstream's; restore them from a good copy")
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"the bytes have format {version}, and this release reads up to {FORMAT_VERSION}; upgrade Sketchstream"
        )
    if expected is not None and kind != expected:
        raise DamagedError(f"the bytes hold a {kind}, not a {expected}; read them with the class that wrote them")
    try:
        return kind, msgpack.unpackb(body, ext_hook=_from_extension, strict_map_key=False)
    except (ValueError, TypeError) as error:
        raise DamagedError(f"the bytes of a {kind} are malformed ({error}); restore them from a good copy") from error


def _checksum(version: int, kind: str, body: bytes) -> int:
    return xxh3_64_intdigest(kind.encode() + body, version)


def _to_extension(value: object) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return value.tolist()
        name, data = _narrowed(value)
        return msgpack.ExtType(_ARRAY, msgpack.packb([name, value.shape, data]))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, int):
        return msgpack.ExtType(_BIG_INTEGER, value.to_bytes(value.bit_length() // 8 + 1, "little", signed=True))
    raise TypeError(f"cannot store {type(value).__name__}")


def _narrowed(array: Array) -> tuple[str, bytes]:
    """Its type and bytes. Signed integers are stored in the narrowest type that holds them, and read back as int64."""
    if kernel.compiled and array.dtype == np.int64:
        size, data = kernel.compiled.narrowed(array.reshape(-1))
        return "|i1" if size == 1 else f"<i{size}", data
    kind = array.dtype.newbyteorder("<").str
    if array.dtype.kind == "i":
        largest = max(-int(array.min()) - 1, int(array.max())) if array.size else 0
        kind = next((name for name, limit in _NARROW if largest < limit), "<i8")
    stored = array.astype(kind, copy=False)
    return stored.dtype.str, stored.tobytes()


def _from_extension(code: int, data: bytes) -> Any:
    if code == _BIG_INTEGER:
        return int.from_bytes(data, "little", signed=True)
    name, shape, raw = msgpack.unpackb(data)
    array = np.frombuffer(raw, name).reshape(shape)
    return array.astype(np.int64 if array.dtype.kind == "i" else array.dtype.newbyteorder("="))
