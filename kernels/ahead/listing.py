"""The list of the CPU's kernels, with their arguments' types and the tasks that call them.

A kernel learns its types at its first call, so only this list lets it be compiled any earlier. It is written by
scripts/list_kernels.py. An entry that is out of date can waste time, but is never run: the cache goes by real types.

A type is written as `int`, `float` or `bool`, as `int32[]` for NumPy's scalar, as `uint8[2C]` for an array with its
dimensions and layout, or as a list for a tuple. Records and named tuples are written once, and referred to by name.
"""

import ast
import contextlib
import json
import pkgutil
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels.cache import short_digest
from gpublast.kernels.jit import Deferred, Kernel

LIST = Path(__file__).with_name("kernels.json")
_PLAIN = {"int": 0, "float": 0.0, "bool": False, "NoneType": None}
_NUMPY = re.compile(r"(.+)\[(?:(\d)([ACF])( read-only)?)?\]")


class Call(NamedTuple):
    kernel: Kernel
    arguments: tuple[Any, ...]

    @property
    def file_name(self) -> str:
        return self.kernel.variant(self.arguments).file_name


def listed_calls(task: str | None = None) -> Iterator[Call]:
    """Yield a call of each kernel that a task uses with its defaults, or of every kernel. The largest come first."""
    listed = json.loads(LIST.read_bytes())
    for entry in listed["kernels"]:
        if task is None or task in entry["tasks"]:
            with contextlib.suppress(ImportError, AttributeError, TypeError):  # its source has changed
                if isinstance(kernel := _find(entry["kernel"]), Kernel):
                    yield Call(kernel, _example(entry["arguments"], listed["types"]))


def describe(call: Call, types: dict[str, Any]) -> dict[str, Any]:
    """Return a call's entry, and add the types that it refers to."""
    return {"kernel": _reference(call.kernel), "arguments": _type_of(call.arguments, types)}


def _reference(value: Any) -> Any:
    """Name a module's object, or else a family and the argument that it was given."""
    if isinstance(value, Deferred) and value.origin:
        return [_reference(part) for part in value.origin]
    for module in (value.__module__, *sorted(name for name in sys.modules if name.startswith("gpublast.kernels."))):
        for name, each in vars(sys.modules[module]).items():
            if each is value:
                return f"{module}:{name}"
    raise LookupError(f"{value!r} is neither in a module nor made by a `family`")


def _find(reference: Any) -> Any:
    if isinstance(reference, str):
        return pkgutil.resolve_name(reference)
    family, argument = map(_find, reference)
    return family(argument)


def _type_of(value: Any, types: dict[str, Any]) -> Any:
    if isinstance(value, tuple):
        items = [_type_of(item, types) for item in value]
        if type(value) is tuple:
            return items
        return _named(type(value).__name__, [_reference(type(value)), *items], types)
    if not isinstance(value, np.ndarray | np.generic):
        return type(value).__name__
    element = _named("record", str(value.dtype), types) if value.dtype.names else str(value.dtype)
    if isinstance(value, np.generic):
        return f"{element}[]"
    layout = "C" if value.flags.c_contiguous else "F" if value.flags.f_contiguous else "A"
    return f"{element}[{value.ndim}{layout}{'' if value.flags.writeable else ' read-only'}]"


def _named(stem: str, definition: Any, types: dict[str, Any]) -> str:
    name = f"{stem}-{short_digest(definition)[:6]}"
    types[name] = definition
    return name


def _example(kind: Any, types: dict[str, Any]) -> Any:
    """Make a value of a type that `_type_of` has written."""
    if isinstance(kind, list):
        return tuple(_example(item, types) for item in kind)
    if kind in _PLAIN:
        return _PLAIN[kind]
    if not (found := _NUMPY.fullmatch(kind)):
        named_tuple, *items = types[kind]
        return _find(named_tuple)(*_example(items, types))
    element, dimensions, layout, is_read_only = found.groups()
    dtype = np.dtype(ast.literal_eval(types[element]) if element in types else element)
    if layout is None:
        return np.zeros(1, dtype)[0]
    array = np.zeros((4,) * int(dimensions), dtype, "F" if layout == "F" else "C")
    if layout == "A":
        array = array[..., ::2]
    array.flags.writeable = not is_read_only
    return array
