"""Kernels run alike whether their object files are loaded as they are or linked by LLVM."""

import marshal
import platform
import struct
import sys

import numpy as np
import pytest

from gpublast.kernels import cache, linking, object_files
from gpublast.kernels.cpu.util import order

pytestmark = pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="LLVM links them all")


@pytest.fixture
def sorting():
    """Return the code of the kernel that sorts, and a function that sorts some keys with it."""
    keys = np.random.default_rng(1).integers(0, 1 << 40, (1, 500))
    arguments = keys, np.empty((2, 500), np.int64), np.empty((2, 500), np.int64), np.empty(1 << order._DIGIT, np.int64)
    order._sort(*arguments)

    def sorts(entry):
        arguments[1].fill(0)
        row, _ = entry(arguments)
        return arguments[1][row].tolist() == keys[0].argsort().tolist()

    return cache.stored_kernel(order._sort.variant(arguments).file_name), sorts


def test_a_kernel_runs_without_llvm(sorting, monkeypatch):
    code, sorts = sorting
    monkeypatch.delattr(linking, "_link_with_llvm")
    entry = linking.link(code)
    assert sorts(entry)
    with pytest.raises(TypeError):  # its wrapper reaches Python's own symbols
        entry(())


def test_llvm_links_what_needs_more_than_whole_addresses(sorting, monkeypatch):
    code, sorts = sorting
    monkeypatch.setattr(object_files, "_WHOLE_ADDRESS", -1)
    engines = len(linking._engines)
    assert sorts(linking.link(code))
    assert len(linking._engines) == engines + 1


def test_another_platforms_file_and_an_unknown_symbol_are_left_to_llvm(sorting):
    wrapper, _, _, contents = marshal.loads(sorting[0])
    for_arm = contents[:18] + (183).to_bytes(2, "little") + contents[20:]
    with pytest.raises(object_files.Unsupported):
        object_files.load(for_arm, wrapper, lambda _: 1)
    with pytest.raises(object_files.Unsupported):
        object_files.load(contents, wrapper, lambda _: None)


@pytest.mark.parametrize(
    ("field", "layout", "value"), [(4, "<I", 9), (8, "<Q", 7), (48, "<Q", 1 << 11)], ids=["kind", "flags", "alignment"]
)
def test_a_section_that_cannot_be_used_where_it_lies_is_left_to_llvm(sorting, field, layout, value):
    wrapper, _, _, contents = marshal.loads(sorting[0])
    assert object_files.load(contents, wrapper, lambda _: 1)
    (table,) = struct.unpack_from("<Q", contents, 40)
    executable = [at for at in range(table, len(contents), 64) if contents[at + 8] & 4]
    code = max(executable, key=lambda at: struct.unpack_from("<Q", contents, at + 32))  # by size
    changed = bytearray(contents)
    struct.pack_into(layout, changed, code + field, value)
    with pytest.raises(object_files.Unsupported):
        object_files.load(bytes(changed), wrapper, lambda _: 1)
