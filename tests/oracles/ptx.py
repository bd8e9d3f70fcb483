"""A slow interpreter of the PTX that the kernels compile to, from NVIDIA's description of the instruction set.

A block's threads each have their own place in the program, and those that are furthest behind go first.
A register is the 64 bits of every thread.
"""

import operator
import re
import types

import numpy as np

_TYPES = {"pred": "?", "f64": "f8", "f16x2": "u4", "s16x2": "u4"} | {
    f"{kind}{8 * size}": f"{code}{size}" for kind, code in zip("sub", "iuu", strict=True) for size in (1, 2, 4, 8)
}
_COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_PLAIN = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "xor")},
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "min": np.minimum,
    "max": np.maximum,
    "mov": lambda a: a,
    "cvta": lambda a: a,
    "mad": lambda a, b, c: a * b + c,
    "abs": abs,
    "rem": np.fmod,
    "div": lambda a, b: (a - np.fmod(a, b)) // b,
}
_SHARED_START = 1024  # shared memory has the lowest addresses, so that they fit 32 bits
_APART = 40  # bits of an address that are the place in its array


class Memory:
    """Arrays at addresses far apart, so that a stray access fails."""

    def __init__(self):
        self.arrays = [np.empty(0, np.uint8)]

    def put(self, array):
        """As CuPy describes it. The array itself is what the kernel changes."""
        self.arrays.append(array.reshape(-1).view(np.uint8))
        facts = {
            name: getattr(array, name) for name in ("ndim", "dtype", "size", "itemsize", "shape", "strides", "flags")
        }
        return types.SimpleNamespace(data=types.SimpleNamespace(ptr=len(self.arrays) - 1 << _APART), **facts)

    def at(self, address, dtype, count):
        start, size = address % (1 << _APART), count * dtype.itemsize
        contents = self.arrays[address >> _APART][start : start + size]
        assert (len(contents), start % size, address >= _SHARED_START) == (size, 0, True), "out of bounds or askew"
        return contents.view(dtype)


def run(text, blocks, threads, parameters, memory, shared_bytes=0):
    """Returns how often warps met each profiler event."""
    text, symbols, events = re.sub("//.*", "", text), {}, [0] * 16
    for name in re.findall(r"\.extern \.shared [^;]*\.b8 (\S+)\[\];", text):
        memory.arrays[0], symbols[name] = np.full(_SHARED_START + shared_bytes, 0xAB, np.uint8), _SHARED_START
    for name, size, values in re.findall(r"\.(?:shared|const|global) [^;]*\.b8 (\S+)\[(\d+)\](?: = \{(.*?)\})?;", text):
        contents = np.array(values.split(",") if values else [0xAB] * int(size), np.uint8)
        symbols[name] = memory.put(np.pad(contents, (0, int(size) - len(contents)))).data.ptr
    for name, value in zip(re.findall(r"\.param \.\w+ .*?(\w+_param_\d+)", text), parameters, strict=True):
        symbols[name] = memory.put(np.array([value])).data.ptr
    program, body = [], text[text.index("{", text.index(".entry")) :]
    for statement in body.split(";"):
        labels, guard, name, rest = re.match(r"(?s)((?:[\s{}]|\$\w+:)*)(?:@(\S+)\s+)?(\S*)(.*)", statement).groups()
        symbols |= dict.fromkeys(re.findall(r"\$\w+", labels), len(program))
        if name[:1].isalpha():
            program.append((guard, name.split("."), re.findall(r"[^\s,{}|]+", rest)))
    with np.errstate(all="ignore"):
        for block in range(blocks):
            _Block(block, threads, symbols, memory).run(program, events)
    return events


class _Block:
    def __init__(self, number, threads, symbols, memory):
        self.symbols, self.memory, self.all = symbols, memory, np.arange(threads)
        known = {"%tid.x": self.all, "%laneid": self.all % 32, "%ctaid.x": number, "%ntid.x": threads}
        self.registers = {name: np.full(threads, value, np.uint64) for name, value in known.items()}

    def run(self, program, events):
        places, waiting = np.zeros_like(self.all), np.zeros(len(self.all), bool)
        while (places < len(program)).any():
            if not (ready := (places < len(program)) & ~waiting).any():
                waiting[:] = False
                continue
            place = places[ready].min()
            (guard, (name, *parts), operands), self.on = program[place], np.flatnonzero(ready & (places == place))
            places[self.on] += 1
            if guard:
                self.on = self.on[self.get(guard.lstrip("!"), "pred") != guard.startswith("!")]
            if name in ("bra", "ret"):
                places[self.on] = self.symbols[operands[0]] if operands else len(program)
            elif name == "pmevent":
                events[int(operands[0])] += len(self.whole_warps())
            elif name == "bar" and "warp" in parts:
                self.whole_warps()
            elif name == "bar":
                waiting[self.on] = True
            elif name in ("ld", "st", "atom"):
                self.access(name, parts, operands)
            elif name == "shfl" and len(operands) == 6:
                for register, values in zip(operands, self.shuffle(parts[1], operands), strict=False):
                    self.set(register, values)
            else:
                self.set(operands[0], self.compute(name, parts, operands[1:]))

    def get(self, operand, kind):
        if operand in self.registers:
            bits = self.registers[operand][self.on]
        elif operand.startswith("%"):  # not yet set: rubbish
            bits = np.full(len(self.on), 0xDEADBEEFDEADBEEF, np.uint64)
        else:
            value = self.symbols.get(operand) or int(operand.replace("0d", "0x").rstrip("U"), 0)
            bits = np.full(len(self.on), value % 2**64, np.uint64)
        return bits.view("f8") if kind == "f64" else bits.astype(_TYPES[kind])

    def set(self, register, values):
        bits = values.view("u8") if values.dtype == "f8" else values.astype("u8")
        self.registers.setdefault(register, np.zeros(len(self.all), np.uint64))[self.on] = bits

    def access(self, name, parts, operands):
        place = next(operand for operand in operands if operand.startswith("["))
        (base, _, offset), kind = place.strip("[]").partition("+"), parts[-1]
        registers, dtype = [operand for operand in operands if operand != place], np.dtype(_TYPES[kind])
        width = "u32" if "shared" in parts else "u64"
        count = 1 if name == "atom" else len(registers)
        cells = [self.memory.at(at + int(offset or 0), dtype, count) for at in self.get(base, width).tolist()]
        if name == "ld":
            for register, values in zip(registers, np.array(cells, dtype).reshape(-1, count).T, strict=True):
                self.set(register, values)
        elif name == "st":
            for cell, values in zip(cells, np.transpose([self.get(each, kind) for each in registers]), strict=True):
                cell[:] = values
        else:
            assert "add" in parts
            olds = self.get(registers[1], kind)
            for thread, cell in enumerate(cells):
                olds[thread], cell[0] = cell[0], cell[0] + olds[thread]
            self.set(registers[0], olds)

    def compute(self, name, parts, operands):
        kind = parts[-2 if parts[-1] == "relu" else -1]
        if name in ("shfl", "vote", "redux"):
            return self.across_lanes(name, parts[1], operands)
        values = [self.get(operand, kind) for operand in operands]
        if kind == "f16x2":
            return _on_halves(name, parts, [value.view("f2").astype(float) for value in values])
        if kind == "s16x2":
            shorts = _PLAIN[name](*(value.view("i2") for value in values))
            return (shorts.clip(0) if "relu" in parts else shorts).view("u4")
        if name == "shf":
            assert parts[:2] == ["r", "wrap"]
            return ((values[1].astype("u8") << 32 | values[0]) >> (values[2] & 31)).astype("u4")
        if name == "dp4a":
            assert parts == ["u32", "u32"]
            return (values[0].view("u1") * values[1].view("u1").astype("u4")).reshape(-1, 4).sum(1, "u4") + values[2]
        if name in ("shl", "shr"):
            shift = self.get(operands[1], "u32").clip(max=64).astype(values[0].dtype)
            return values[0] << shift if name == "shl" else values[0] >> shift
        if name == "selp":
            return np.where(self.get(operands[2], "pred"), *values[:2])
        if name == "setp":
            return _COMPARISONS[parts[0]](*values)
        if name == "cvt":
            assert parts[0] in ("rn", "rzi", *_TYPES)
            return values[0].astype(_TYPES[parts[-2]])
        if "wide" in parts:
            wide = f"{kind[0]}{2 * int(kind[1:])}"
            product = values[0].astype(_TYPES[wide]) * values[1].astype(_TYPES[wide])
            return product + self.get(operands[2], wide) if name == "mad" else product
        if name in _PLAIN and "hi" not in parts:
            return _PLAIN[name](*values)
        rows = zip(*(value.tolist() for value in values), strict=True)
        return np.array([_on_bits(name, int(kind[1:]), *row) for row in rows], values[0].dtype)

    def whole_warps(self):
        """The running threads, a warp to a row."""
        assert np.isin(np.bincount(self.on // 32), (0, 32)).all(), "a warp's lanes have diverged"
        return self.on.reshape(-1, 32)

    def across_lanes(self, name, mode, operands):
        if name == "shfl":
            return self.shuffle(mode, operands)[0]
        assert (self.get(operands[-1], "s32") == -1).all()
        values = self.get(operands[0], "u32" if name == "redux" else "pred").reshape(self.whole_warps().shape)
        if mode == "ballot":
            values = values.astype("u4") << np.arange(32, dtype="u4")
        assert mode in ("any", "ballot", "or")
        return np.bitwise_or.reduce(values, axis=1).repeat(32)

    def shuffle(self, mode, operands):
        """Each lane's value, and whether its source exists."""
        (value, b, c, members), lane = (
            (self.get(each, "s32") for each in operands[-4:]),
            self.whole_warps().ravel() % 32,
        )
        assert ((c >> 8 == 0) & (members == -1)).all()
        source = {"idx": b & 31, "up": lane - b, "down": lane + b}[mode]
        exists = source >= c if mode == "up" else source <= c
        return value[np.arange(len(lane)) - lane + np.where(exists, source, lane)], exists


def _on_halves(name, parts, values):
    if name == "set":
        return (0xFFFF * _COMPARISONS[parts[0]](*values)).astype("u2").view("u4")
    exact = _PLAIN["mad" if name == "fma" else name](*values)
    return (exact.clip(0) if "relu" in parts else exact).astype("f2").view("u4")


def _on_bits(name, width, a, b=0, c=0, d=0):
    if name == "prmt":
        picked = [(b << 32 | a) >> 8 * (c >> 4 * byte & 7) & 255 for byte in range(4)]
        return sum((255 * (each >> 7) if c >> 4 * at & 8 else each) << 8 * at for at, each in enumerate(picked))
    if name == "bfind":
        return (a.bit_length() - 1) % 2**32
    if name == "mul":  # the high half
        return a * b >> width
    if name == "popc":
        return a.bit_count()
    if name == "bfi":
        field = (1 << d) - 1 << c
        return (b & ~field | a << c & field) % 2**width
    if name == "bfe":
        assert a >= 0
        return a >> b & (1 << c) - 1
    return {"clz": width - a.bit_length(), "brev": int(f"{a:0{width}b}"[::-1], 2)}[name]
