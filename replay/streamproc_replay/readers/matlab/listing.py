"""What a .mat file holds, from its headers alone, before SciPy is trusted to load any of it.

SciPy's own listing fails on a string, a table or any other object, and its loader allocates
whatever a header claims and recurses as deep as the file goes.
"""

import math
import os
import re
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from streamproc_replay.files.arrays import check_holds, check_loadable
from streamproc_replay.metadata.catalogue import MAX_DEPTH, MAX_VARIABLES, check_count

HEADER_BYTES = 128
BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
MATRIX, COMPRESSED = 14, 15
CONTAINERS = {1, 2}  # the classes of cells and structs
PLAIN = {4, *range(6, 16)}  # characters and numbers; not objects or sparse matrices
_MOST_WALKED = 5 * MAX_VARIABLES  # members in all, counting those of variables that are left out
V4_HEADER = "5i"  # type, rows, columns, whether complex, and the length of the name
V4_ITEM_BYTES = (8, 4, 4, 2, 2, 1)


class Variable(NamedTuple):
    name: str  # empty for an object, which is not read
    n_bytes: int  # once inflated
    n_members: int = 0  # of a cell or struct, at any depth; past the limit if they nest too deep


def is_matlab(head: bytes) -> bool:
    return head[124:HEADER_BYTES] in BYTE_ORDERS or _v4_variable(head) is not None


def list_variables(file: BinaryIO) -> list[Variable]:
    order = BYTE_ORDERS.get(file.read(HEADER_BYTES)[124:])
    listed = []
    for variable in _variables(file, order) if order else _v4_variables(file):
        listed.append(variable)
        check_count(len(listed))
    return listed


class _Elements:
    """The elements of one variable in order, inflated on the way if it is compressed."""

    def __init__(self, file: BinaryIO, order: str, compressed: bool) -> None:
        self._file, self.order, self.position = file, order, 0
        self._inflater = zlib.decompressobj() if compressed else None

    def read(self, n_bytes: int) -> bytes:
        self.position += n_bytes
        if not self._inflater:
            return self._file.read(n_bytes)
        data = b""
        while len(data) < n_bytes and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(1 << 14)
            data += (part := self._inflater.decompress(packed, n_bytes - len(data)))
            if not packed and not part:
                break
        return data

    def skip_to(self, position: int) -> None:
        while self.position < position and self.read(min(position - self.position, 1 << 20)):
            pass

    def tag(self) -> tuple[int, int, int]:
        """The type and size of the next element, and the position at which it ends."""
        (kind,) = struct.unpack(self.order + "I", self.read(4))
        if n_bytes := kind >> 16:  # up to four bytes share the tag
            return kind & 0xFFFF, n_bytes, self.position + 4
        (n_bytes,) = struct.unpack(self.order + "I", self.read(4))
        return kind, n_bytes, self.position + n_bytes + -n_bytes % 8

    def element(self) -> bytes:
        _, n_bytes, end = self.tag()
        data = self.read(min(n_bytes, 1024))
        self.skip_to(end)
        return data

    def matrix(self, n_bytes: int) -> tuple[int, str]:
        """The class and the name with which a matrix begins. One that is not read has no name."""
        matlab_class = struct.unpack_from(self.order + "I", self.element())[0] & 0xFF
        if matlab_class not in CONTAINERS | PLAIN:
            return matlab_class, ""
        shape = np.frombuffer(self.element(), self.order + "i4")
        check_holds(math.prod(shape.tolist()), n_bytes)
        return matlab_class, self.element().decode("latin-1")


def _variables(file: BinaryIO, order: str) -> Iterator[Variable]:
    file_size, position = os.fstat(file.fileno()).st_size, HEADER_BYTES
    total = walked = 0
    while position + 8 <= file_size:
        file.seek(position)
        kind, n_bytes = struct.unpack(order + "II", file.read(8))
        check_holds(position + 8 + n_bytes, file_size)
        if kind != COMPRESSED:
            file.seek(position)
        position += 8 + n_bytes
        stream = _Elements(file, order, kind == COMPRESSED)
        _, n_bytes, end = stream.tag()
        matlab_class, name = stream.matrix(n_bytes) if n_bytes else (0, "")
        if name:
            check_loadable(total := total + n_bytes)
        n_members = _count_members(stream, end) if matlab_class in CONTAINERS else 0
        if (walked := walked + min(n_members, MAX_VARIABLES)) > _MOST_WALKED:
            check_count(walked)
        yield Variable(name, n_bytes, n_members)


def _count_members(stream: _Elements, end: int) -> int:
    count, ends = 0, [end]
    while ends and count <= MAX_VARIABLES:
        if stream.position >= ends[-1]:
            ends.pop()
            continue
        kind, n_bytes, end = stream.tag()
        count += kind == MATRIX or not n_bytes
        if kind != MATRIX or not n_bytes:
            stream.skip_to(end)
        elif len(ends) > MAX_DEPTH:
            return MAX_VARIABLES + 1
        else:
            stream.matrix(n_bytes)
            ends.append(end)
    return count


def _v4_variables(file: BinaryIO) -> Iterator[Variable]:
    file_size, position = os.fstat(file.fileno()).st_size, 0
    while file.seek(position) < file_size and (variable := _v4_variable(file.read(128))):
        position += variable.n_bytes
        check_holds(position, file_size)
        yield variable


def _v4_variable(head: bytes) -> Variable | None:
    """Version 4 has no signature, but few other files begin with so regular a header."""
    size = struct.calcsize(V4_HEADER)
    for machine, order in enumerate("<>" if len(head) > size else ""):
        kind, rows, columns, is_complex, length = struct.unpack_from(order + V4_HEADER, head)
        digits = re.fullmatch(f"{machine}0([0-5])[0-2]", f"{kind:04}")
        name = head[size : size + max(length, 0)]
        sane = min(rows, columns) >= 0 and is_complex in (0, 1) and len(name) == length
        if digits and sane and re.fullmatch(rb"[A-Za-z]\w*\0", name):
            n_bytes = rows * columns * (1 + is_complex) * V4_ITEM_BYTES[int(digits[1])]
            return Variable(name[:-1].decode(), size + length + n_bytes)
    return None
