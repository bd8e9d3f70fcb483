"""Target frequencies for two given compositions (Yu, Wootton and Altschul, 2003; Altschul et al., 2005).

Problem     Find the 20 by 20 frequencies x nearest to the matrix's own q, in relative entropy, whose rows and
            columns sum to the two compositions and whose own relative entropy is 0.44 nats.
Method      Newton's method on the optimality conditions, with multipliers u for rows, v for columns (v[0] = 0) and
            eta for the entropy. The steps of x and u have diagonal equations and are eliminated, which leaves a
            20 by 20 Cholesky solve for v and eta. Eta takes the place of v[0].
Range       Doubles. Steps are damped so that x stays positive.
Result      BLAST+'s iterates up to rounding, so it stops, and fails, where BLAST+ does.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from gpublast.kernels.cpu.vectors import broadcast, primitive
from gpublast.kernels.jit import step
from gpublast.kernels.layout import Array

_N = 20
_ENTROPY = 0.44
_TOLERANCE = 1e-8
_MOST_STEPS = 2000
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

SOLVER = np.dtype(
    [(name, "f8", (_N, _N)) for name in ("x", "log_x", "slope", "step", "coupling", "system")]
    + [(name, "f8", (_N,)) for name in ("rows", "columns", "log_rows", "log_columns", "u", "v", "du", "dv", "weights")]
)
Solver = Any  # one SOLVER record: the caller fills `rows` and `columns`, and reads `x` and `log_x`


@primitive(types.void)
def _subtract_multiple(builder: Any, row: Any, factor: Any, other: Any) -> None:
    """`row -= factor * other`. LLVM would unroll a loop this short and leave it scalar."""
    kind = ir.VectorType(ir.DoubleType(), _N)
    target, source = (builder.bitcast(data, kind.as_pointer()) for data in (row, other))
    multiple = builder.fmul(broadcast(builder, factor, _N), builder.load(source, align=8))
    builder.store(builder.fsub(builder.load(target, align=8), multiple), target, align=8)


@step
def _logarithms(values: Array, logarithms: Array) -> None:
    """Natural logarithms of positive numbers, to the last digit or two, in a loop that can use vectors."""
    for at in range(values.size):
        bits = np.float64(values.flat[at]).view(np.int64)
        exponent = (bits - _SQRT_HALF_BITS) >> 52
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # from sqrt(1/2) to sqrt(2)
        z, series = (mantissa - 1) / (mantissa + 1), 0.0
        for power in range(19, 0, -2):
            series = series * (z * z) + 2 / power
        logarithms.flat[at] = np.int32(exponent) * math.log(2) + z * series


@step
def _residuals(s: Solver, log_q: Array, eta: float) -> float:
    """Leave the residuals of the optimality conditions in step, du and dv, and return their norm."""
    squares = entropy = 0.0
    for j in range(_N):
        s.dv[j] = s.columns[j]
    for i in range(_N):
        s.du[i] = s.rows[i]
        for j in range(_N):
            odds = s.log_x[i, j] - s.log_rows[i] - s.log_columns[j]
            entropy += s.x[i, j] * odds
            s.slope[i, j] = odds + 1
            s.step[i, j] = eta * (odds + 1) - (s.log_x[i, j] - log_q[i, j] + 1) + s.u[i] + s.v[j]
            squares += s.step[i, j] * s.step[i, j]
            s.du[i] -= s.x[i, j]
            s.dv[j] -= s.x[i, j]
    s.dv[0] = _ENTROPY - entropy
    for i in range(_N):
        squares += s.du[i] * s.du[i] + s.dv[i] * s.dv[i]
    return math.sqrt(squares)


@step
def _reduce(s: Solver, scale: float) -> None:
    """Build the equations for dv: `system` times dv equals what is left in dv."""
    for i in range(_N):
        for j in range(_N):
            s.system[i, j] = 0
    for i in range(_N):
        weight = along = bend = moved = moved_along = 0.0
        for j in range(_N):
            d = s.x[i, j] * scale
            weight += d
            along += d * s.slope[i, j]
            bend += d * s.slope[i, j] * s.slope[i, j]
            moved += d * s.step[i, j]
            moved_along += d * s.step[i, j] * s.slope[i, j]
            s.coupling[i, j] = d
            if j:
                s.system[j, j] += d
                s.system[0, j] += d * s.slope[i, j]
                s.dv[j] -= d * s.step[i, j]
        s.weights[i], s.coupling[i, 0] = weight, along
        s.system[0, 0] += bend
        s.du[i] -= moved
        s.dv[0] -= moved_along
    for i in range(_N):
        inverse = 1 / s.weights[i]
        for j in range(_N):
            factor = s.coupling[i, j] * inverse
            s.dv[j] -= factor * s.du[i]
            _subtract_multiple(s.system[j], factor, s.coupling[i])


@step
def _solve(s: Solver) -> bool:
    """Solve for dv from the upper triangle of `system`, then for du. False if it is not positive definite."""
    for i in range(_N):
        if not s.system[i, i] > 0:
            return False
        inverse = 1 / s.system[i, i]
        for j in range(i + 1, _N):
            factor = s.system[i, j] * inverse
            s.dv[j] -= factor * s.dv[i]
            _subtract_multiple(s.system[j], factor, s.system[i])
    for i in range(_N - 1, -1, -1):
        for j in range(i + 1, _N):
            s.dv[i] -= s.system[i, j] * s.dv[j]
        s.dv[i] /= s.system[i, i]
    for i in range(_N):
        for j in range(_N):
            s.du[i] -= s.coupling[i, j] * s.dv[j]
        s.du[i] /= s.weights[i]
    return True


@step
def solve_frequencies(s: Solver, q: Array, log_q: Array) -> bool:
    """Fill `s.x` and `s.log_x`, and say whether they are a solution."""
    for i in range(_N):
        s.u[i] = s.v[i] = 0
        s.log_rows[i], s.log_columns[i] = math.log(s.rows[i]), math.log(s.columns[i])
        for j in range(_N):
            s.x[i, j], s.log_x[i, j] = q[i, j], log_q[i, j]
    eta = 0.0
    for _ in range(_MOST_STEPS + 1):
        norm = _residuals(s, log_q, eta)
        if not norm > _TOLERANCE:
            return norm <= _TOLERANCE and eta < 1
        scale = 1 / (1 - eta)
        _reduce(s, scale)
        if not _solve(s):
            return False
        d_eta, s.dv[0] = s.dv[0], 0
        steepest = -0.95  # of the relative steps of x; a full step is taken unless one is steeper than this
        for i in range(_N):
            for j in range(_N):
                s.step[i, j] = scale * (s.step[i, j] + s.slope[i, j] * d_eta + s.du[i] + s.dv[j])
                steepest = min(steepest, s.step[i, j])
        length = -0.95 / steepest
        eta += length * d_eta
        for i in range(_N):
            s.u[i] += length * s.du[i]
            s.v[i] += length * s.dv[i]
            for j in range(_N):
                s.x[i, j] *= 1 + length * s.step[i, j]
        _logarithms(s.x, s.log_x)
    return False
