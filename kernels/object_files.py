"""Load an x86-64 object file without LLVM, which takes longer to import than a small search takes to run.

numba compiles for the large code model, in which every reference is a whole address of 64 bits. So the file is copied
into memory as it is, and each of those addresses is filled in. The System V ABI describes the records.
"""

import ctypes
import mmap
import struct
from collections.abc import Callable
from typing import NamedTuple

_HEADER = struct.Struct("<6s10xHH20xQ12xH2x")
_SECTION = struct.Struct("<4xIQ8xQQIIQ8x")
_SYMBOL = struct.Struct("<I2xHQ8x")
_RELOCATION = struct.Struct("<QIIq")
_ADDRESS = struct.Struct("<Q")

_X86_64_OBJECT = b"\x7fELF\x02\x01", 1, 62
_BYTES, _SYMBOLS, _NAMES, _RELOCATIONS, _UNWINDING = 1, 2, 3, 4, 0x70000001  # kinds of section
_WRITABLE = 1
_WHOLE_ADDRESS = 1  # R_X86_64_64

_mprotect = ctypes.CDLL(None).mprotect
_mprotect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
_loaded: list[mmap.mmap] = []


class _Section(NamedTuple):
    kind: int
    flags: int
    offset: int
    size: int
    link: int  # of symbols, the section with their names
    target: int  # of relocations, the section that they change
    alignment: int

    def serves_in_place(self) -> bool:
        """Whether it is of a known kind, is never written to, and is aligned where it lies in the file."""
        is_known = self.kind in (_BYTES, _SYMBOLS, _NAMES, _RELOCATIONS, _UNWINDING)
        is_aligned = self.alignment <= mmap.PAGESIZE and self.offset % max(self.alignment, 1) == 0
        return is_known and is_aligned and not self.flags & _WRITABLE


class Unsupported(Exception):
    """The file is another platform's, or needs more than addresses, so LLVM must link it."""


def load(contents: bytes, function: str, address_of: Callable[[str], int | None]) -> int:
    """Return the address of a function of this file. `address_of` gives those of the symbols that have no section."""
    magic, purpose, machine, table, count = _HEADER.unpack_from(contents)
    if (magic, purpose, machine) != _X86_64_OBJECT:
        raise Unsupported
    sections = [_Section(*each) for each in _SECTION.iter_unpack(contents[table : table + count * _SECTION.size])]
    if not all(section.serves_in_place() for section in sections if section.size):
        raise Unsupported
    memory = mmap.mmap(-1, len(contents), mmap.MAP_PRIVATE)
    memory.write(contents)
    start = ctypes.addressof(ctypes.c_char.from_buffer(memory))

    (symbols,) = (section for section in sections if section.kind == _SYMBOLS)
    names = _bytes_of(sections[symbols.link], contents).decode("latin-1")
    addresses: list[int | None] = []
    entry = None
    for at, number, value in _SYMBOL.iter_unpack(_bytes_of(symbols, contents)):
        name = names[at : names.index("\0", at)]
        addresses.append(start + sections[number].offset + value if 0 < number < count else address_of(name))
        if name == function:
            entry = addresses[-1]

    for section in sections:
        if section.kind == _RELOCATIONS and (target := sections[section.target]).kind != _UNWINDING:
            for at, kind, symbol, addend in _RELOCATION.iter_unpack(_bytes_of(section, contents)):
                if kind != _WHOLE_ADDRESS or (address := addresses[symbol]) is None:
                    raise Unsupported
                _ADDRESS.pack_into(memory, target.offset + at, address + addend)
    if not entry or _mprotect(start, len(contents), mmap.PROT_READ | mmap.PROT_EXEC):
        raise Unsupported
    _loaded.append(memory)
    return entry


def _bytes_of(section: _Section, contents: bytes) -> bytes:
    return contents[section.offset : section.offset + section.size]
