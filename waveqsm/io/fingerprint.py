"""Short digests that tell whether an input or a setting has changed."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import chain, islice
from pathlib import Path

from isal.isal_zlib import crc32

from waveqsm.model.errors import InputError

_BLOCK_BYTES = 1 << 20
_PART_BYTES = 256 << 20  # that one thread reads on end


def digest(*parts: object) -> str:
    """Return 80 bits of the SHA-256 of values that JSON can spell."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def fingerprint(path: Path) -> str:
    """Return a digest of the file's content, which a move or a copy leaves as it is."""
    try:
        status = path.stat()
        return _read_fingerprint(path.absolute(), status.st_size, status.st_ctime_ns)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error


@lru_cache(maxsize=256)
def _read_fingerprint(path: Path, size: int, changed_ns: int) -> str:
    """A checksum a megabyte runs at the disk's speed, where SHA-256 takes a second a gigabyte."""
    with ThreadPoolExecutor(2) as pool:
        parts = pool.map(partial(_checksums, path), range(0, size + 1, _PART_BYTES))
        return digest(size, list(chain.from_iterable(parts)))


def _checksums(path: Path, start: int) -> list[int]:
    with path.open("rb") as file:
        file.seek(start)
        blocks = iter(lambda: file.read(_BLOCK_BYTES), b"")
        return [crc32(block) for block in islice(blocks, _PART_BYTES // _BLOCK_BYTES)]
