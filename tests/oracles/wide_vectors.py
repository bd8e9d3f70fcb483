"""A pytest plug-in that runs the kernels' AVX-512 forms on any processor: `pytest -p oracles.wide_vectors`.

LLVM splits wide vectors by itself. The few instructions that the kernels ask for by name become loops over the lanes.
"""

import functools

from llvmlite import ir
from numba.core import cgutils

from gpublast.kernels import cache, instruction_sets

folder = cache.cache_folder() / "wide"
folder.mkdir(exist_ok=True)
cache.SHIPPED = folder / "none"
features = instruction_sets.cpu_features() | {"avx512f", "avx512bw", "avx512vbmi", "avx2"}
cache.cache_folder, instruction_sets.cpu_features = (lambda: folder), (lambda: features)

from gpublast.kernels.cpu.simd import vectors  # noqa: E402

assert vectors.PERMUTES_BYTES, "the kernels were imported before this plug-in"


def look_up(within_16, builder, table, places):
    builder.store(table, memory := cgutils.alloca_once(builder, table.type))
    found, kind = cgutils.alloca_once(builder, places.type), places.type.element
    builder.store(places, found)
    with cgutils.for_range(builder, kind(places.type.count)) as loop:
        lane = builder.gep(builder.bitcast(found, kind.as_pointer()), [loop.index])
        place = builder.load(lane)
        at = builder.and_(place, kind(15 if within_16 else table.type.count - 1))
        if within_16:
            at = builder.or_(at, builder.and_(loop.index, kind(-16)))
        entry = builder.load(builder.gep(builder.bitcast(memory, kind.as_pointer()), [at]))
        if within_16:
            entry = builder.select(builder.icmp_signed("<", place, kind(0)), kind(0), entry)
        builder.store(entry, lane)
    return builder.load(found)


def call(real, builder, name, result, *values):
    if not name.startswith(("x86.avx", "x86.ssse3")):
        return real(builder, name, result, *values)
    if "vpermi2var" in name:
        values = vectors.concatenated(builder, list(values[::2])), values[1]
    else:
        assert "permvar" in name or "pshuf.b" in name, name
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    if not function.blocks:
        function.linkage = "internal"
        function.attributes.add("noinline")
        inner = ir.IRBuilder(function.append_basic_block())
        inner.ret(look_up("pshuf" in name, inner, *function.args))
    return builder.call(function, values)


vectors.call = functools.partial(call, vectors.call)
