"""The journal is an append-only file of checksummed records, from which all results are made.

A record is `MAGIC`, a CRC-32 of the rest, its payload's length, a key, the run of blocks that it holds (the first and
their count), a flag for invalid samples, and the payload. Whatever fails its checksum is skipped, up to the next
`MAGIC`, so a torn or damaged record costs only itself. Of records that overlap, the later one counts.
"""

import os
import struct
import time
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple

from relstudy.errors import RunError, UsageError, remedy_for
from relstudy.store.codec import decode, encode

FORMAT_VERSION = 1
"""The journal and the results share this version."""
MAGIC = b"\x89RS\n"
KEY_BYTES = 20

_CHECKED = struct.Struct(f"<Q{KEY_BYTES}sQQ?")
_START = len(MAGIC) + 4
_HEAD = _START + _CHECKED.size
FORMAT_KEY = b"relstudy journal".ljust(KEY_BYTES)
_SYNC_SECONDS = 1.0
_PIECE = 2**20  # bytes that are read at a time, since a journal may be larger than the memory
_SHORT = 256  # blocks
ONE = range(1)
"""A record that is not a run of blocks has these as its blocks."""


class Record(NamedTuple):
    key: bytes
    blocks: range
    has_invalid: bool
    payload: bytes


class _Entry(NamedTuple):
    """An entry is the part of a record that no later one has replaced."""

    start: int
    stop: int
    offset: int


class Journal:
    """A journal may be opened only while holding the folder's lock."""

    def __init__(self, path: Path, *, forget_invalid: bool = False) -> None:
        self.path = path
        self._file = path.open("a+b", buffering=0)
        self._index: dict[bytes, list[_Entry] | int] = {}
        """Most keys have one short record from block 0. Its offset and its stop share a number, to save memory."""
        self._size = os.fstat(self._file.fileno()).st_size
        self._synced_size, self._synced_at = self._size, time.monotonic()
        try:
            for key, blocks, has_invalid, offset in scan(path, self._size):
                if not (has_invalid and forget_invalid):
                    self._enter(key, blocks, offset)
            self._check_format()
        except BaseException:
            self._file.close()
            raise

    def _check_format(self) -> None:
        if not self.holds(FORMAT_KEY):
            self.append([Record(FORMAT_KEY, ONE, False, encode({"format_version": FORMAT_VERSION, "ordered": True}))])
        header = decode(self.get(FORMAT_KEY).payload)
        refuse_newer(header["format_version"], self.path)
        self.ordered = "ordered" in header  # if not, its keys may hold a model's definitions in any order

    def _enter(self, key: bytes, blocks: range, offset: int) -> None:
        if key not in self._index and blocks.start == 0 and blocks.stop < _SHORT:
            self._index[key] = offset * _SHORT + blocks.stop
            return
        new = [_Entry(blocks.start, blocks.stop, offset)]
        entries = self._index[key] = self._entries(key) if key in self._index else []
        overlap = _overlapping(entries, blocks)
        if replaced := entries[overlap]:
            if replaced[0].start < blocks.start:
                new.insert(0, replaced[0]._replace(stop=blocks.start))
            if replaced[-1].stop > blocks.stop:
                new.append(replaced[-1]._replace(start=blocks.stop))
        entries[overlap] = new

    def _entries(self, key: bytes) -> list[_Entry]:
        found = self._index[key[:KEY_BYTES]]
        return [_Entry(0, found % _SHORT, found // _SHORT)] if isinstance(found, int) else found

    def holds(self, key: bytes) -> bool:
        return key[:KEY_BYTES] in self._index

    def missing(self, key: bytes, blocks: range) -> list[range]:
        if not self.holds(key):
            return [blocks] if blocks else []
        entries = self._entries(key)
        gaps, at = [], blocks.start
        for entry in entries[_overlapping(entries, blocks)]:
            gaps.append(range(at, entry.start))
            at = entry.stop
        return [gap for gap in [*gaps, range(at, blocks.stop)] if gap]

    def read(self, key: bytes, blocks: range) -> Iterator[tuple[Record, range]]:
        """Yields in order the records that hold these blocks, each with those of the blocks that it stands for."""
        entries = self._entries(key)
        for entry in entries[_overlapping(entries, blocks)]:
            self._file.seek(entry.offset)
            length, _, first, count, has_invalid = _CHECKED.unpack_from(self._file.read(_HEAD), _START)
            record = Record(key, range(first, first + count), has_invalid, self._file.read(length))
            yield record, range(max(entry.start, blocks.start), min(entry.stop, blocks.stop))

    def get(self, key: bytes) -> Record:
        return next(self.read(key, ONE))[0]

    def append(self, records: Iterable[Record]) -> None:
        """Writes records. Once it returns they outlive this process, and after the next `sync` a power cut too."""
        frames: list[bytes] = []
        entries, size = [], self._size
        for key, blocks, has_invalid, payload in records:
            checked = _CHECKED.pack(len(payload), key, blocks.start, len(blocks), has_invalid) + payload
            frames += MAGIC, _checksum(checked), checked
            entries.append((key[:KEY_BYTES], blocks, size))
            size += _START + len(checked)
        unwritten = memoryview(b"".join(frames))
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            raise cannot_write(self.path, error) from None
        self._size = size
        for entry in entries:
            self._enter(*entry)

    def sync(self, *, now: bool = False) -> None:
        """Forces what is new to disk, unless that was done within the last second."""
        if self._size > self._synced_size and (now or time.monotonic() - self._synced_at >= _SYNC_SECONDS):
            try:
                os.fsync(self._file.fileno())
            except OSError as error:
                raise cannot_write(self.path, error) from None
            self._synced_size, self._synced_at = self._size, time.monotonic()

    def close(self) -> None:
        with self._file:
            self.sync(now=True)


def scan(path: Path, size: int) -> Iterator[tuple[bytes, range, bool, int]]:
    """Yields the key, blocks, flag and offset of each sound record within the file's first `size` bytes."""
    with path.open("rb") as file:
        at = 0
        while len(head := file.read(_HEAD)) == _HEAD:
            length, key, first, count, has_invalid = _CHECKED.unpack_from(head, _START)
            if head.startswith(MAGIC) and at + _HEAD + length <= size and _is_sound(head, file, length):
                yield key, range(first, first + count), has_invalid, at
                at += _HEAD + length
            else:
                at = file.seek(_next_marker(file, at + 1))


def payload_at(file: BinaryIO, offset: int, most: int | None = None) -> bytes:
    file.seek(offset)
    length, *_ = _CHECKED.unpack_from(file.read(_HEAD), _START)
    return file.read(min(length, most or length))


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def _is_sound(head: bytes, file: BinaryIO, length: int) -> bool:
    """Reads a record's payload, and says whether its checksum holds."""
    crc = zlib.crc32(head[_START:])
    for left in range(length, 0, -_PIECE):
        crc = zlib.crc32(file.read(min(left, _PIECE)), crc)
    return crc.to_bytes(4, "little") == head[len(MAGIC) : _START]


def _next_marker(file: BinaryIO, at: int) -> int:
    """Returns where the next `MAGIC` starts, or a place too near the end for a record."""
    while True:
        file.seek(at)
        piece = file.read(_PIECE)
        if (found := piece.find(MAGIC)) >= 0 or len(piece) < _PIECE:
            return at + (found if found >= 0 else len(piece))
        at += _PIECE - len(MAGIC) + 1


def _overlapping(entries: list[_Entry], blocks: range) -> slice:
    first = bisect_right(entries, blocks.start, key=itemgetter(1))
    return slice(first, bisect_left(entries, blocks.stop, first, key=itemgetter(0)))


def refuse_newer(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise UsageError(f"{path} has format version {version}, and this relstudy reads {FORMAT_VERSION}. Upgrade it.")


def cannot_write(path: Path, error: OSError) -> RunError:
    reason, remedy = error.strerror or error, remedy_for(error)
    return RunError(
        f"Cannot write {path}: {reason}. What was stored before is safe. {remedy}, and run again to resume."
    )
