"""The few instruction sets that kernels are compiled for, so that processors of many models can share them."""

import functools
import os
import platform
from typing import NamedTuple

from numpy._core._multiarray_umath import __cpu_features__  # what `numpy.show_runtime` prints

_NUMPYS_NAMES = {"fma": "FMA3", "sahf": "LAHF", "sse4.1": "SSE41", "sse4.2": "SSE42"}


class InstructionSet(NamedTuple):
    name: str
    model: str  # of processor, as LLVM names it
    features: str  # as LLVM lists them


def _x86_sets() -> list[InstructionSet]:
    """Return the levels of the x86-64 ABI and one more, for which LLVM tunes to suit both Intel's and AMD's cores."""
    additions = [
        ("sse2", "x86-64", "sse2"),
        ("sse4", "x86-64-v2", "sse3 ssse3 sse4.1 sse4.2 popcnt cx16 sahf"),
        ("avx2", "x86-64-v3", "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"),
        ("avx512", "x86-64-v4", "avx512f avx512bw avx512cd avx512dq avx512vl"),
        ("avx512vbmi", "x86-64-v4", "avx512vbmi avx512vbmi2 avx512bitalg avx512vpopcntdq"),
    ]
    sets = []
    features: list[str] = []
    for name, model, added in additions:
        features += [f"+{feature}" for feature in added.split()]
        sets.append(InstructionSet(name, model, ",".join(features)))
    return sets


def platform_sets() -> list[InstructionSet]:
    """Return this platform's sets. Every processor has the first, and each includes those before it."""
    if platform.machine() == "x86_64":
        return _x86_sets()
    if platform.machine() in ("aarch64", "arm64"):
        return [InstructionSet("neon", "generic", "+neon")]
    return [InstructionSet("generic", "", "")]


@functools.cache
def instruction_set() -> InstructionSet:
    """Return the best set that this processor has, or the one that numba's environment variables ask for."""
    first, *others = platform_sets()
    model = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if model is None and features is None:
        return [first, *(each for each in others if all(map(_is_present, _switched_on(each.features))))][-1]
    import llvmlite.binding

    if features is None:
        features = "" if model == "generic" else _host_features()
    asked = llvmlite.binding.get_host_cpu_name() if model is None else model, features
    return next((each for each in (first, *others) if each[1:] == asked), InstructionSet("custom", *asked))


@functools.cache
def cpu_features() -> frozenset[str]:
    """Return the features that kernels may use."""
    return _switched_on(platform_sets()[0].features) | _switched_on(instruction_set().features)


def _is_present(feature: str) -> bool:
    """NumPy is asked, since LLVM is slow to import. The few features that it may not list come with those it does."""
    if feature.startswith("avx") and os.environ.get("NUMBA_ENABLE_AVX") == "0":
        return False
    return bool(__cpu_features__.get(_NUMPYS_NAMES.get(feature, feature.upper()), True))


def _host_features() -> str:
    import llvmlite.binding

    try:
        features = llvmlite.binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot read them on every platform
        return ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        features.update({name: False for name in features if name.startswith("avx")})
    return str(features.flatten())


def _switched_on(features: str) -> frozenset[str]:
    return frozenset(name[1:] for name in features.split(",") if name.startswith("+"))
