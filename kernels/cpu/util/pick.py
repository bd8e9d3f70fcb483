"""Emit a look-up, for each lane, in a table of 16 words of 32 bits that is held in registers."""

from typing import Any

from gpublast.kernels.cpu.simd.vectors import I32, REGISTER_BYTES, call, shuffle


def pick(builder: Any, words: Any, places: Any) -> Any:
    """For a register of lanes, each one's word out of 16. Only the lowest four bits of its place count."""
    count = places.type.count
    kind = places.type
    if REGISTER_BYTES < 32:
        found = places
        places = builder.and_(places, kind([15] * count))
        for lane in map(I32, range(count)):
            word = builder.extract_element(words, builder.extract_element(places, lane))
            found = builder.insert_element(found, word, lane)
        return found
    if REGISTER_BYTES == 64:
        return call(builder, "x86.avx512.permvar.si.512", kind, words, places)
    lower, upper = (call(builder, "x86.avx2.permd", kind, half, places) for half in _halves(builder, words))
    return builder.select(builder.icmp_signed("<", builder.shl(places, kind([28] * count)), kind(None)), upper, lower)


def _halves(builder: Any, vector: Any) -> list[Any]:
    half = vector.type.count // 2
    return [shuffle(builder, vector, vector, range(at, at + half)) for at in (0, half)]
