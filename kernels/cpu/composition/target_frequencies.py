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

from gpublast.kernels.cpu.composition.residue_vectors import COUNT, get, lesser, put, total, with_first, zeros
from gpublast.kernels.jit import step
from gpublast.kernels.layout import Array

_N = COUNT
_ENTROPY = 0.44
_TOLERANCE = 1e-8
_MOST_STEPS = 2000
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

SOLVER = np.dtype(
    [(name, "f8", (_N, _N)) for name in ("x", "log_x", "slope", "step", "coupling", "factors", "system")]
    + [(name, "f8", (_N,)) for name in ("rows", "columns", "log_rows", "log_columns", "u", "v", "du", "dv")]
    + [("weights", "f8", (_N,)), ("spare", "f8", (_N,))]
)
Solver = Any  # one SOLVER record: the caller fills `rows` and `columns`, and reads `x` and `log_x`


@step
def logarithms(values: Array, found: Array) -> None:
    """Natural logarithms of positive numbers, to the last digit or two, in a loop that can use vectors."""
    for at in range(values.size):
        bits = np.float64(values.flat[at]).view(np.int64)
        exponent = (bits - _SQRT_HALF_BITS) >> 52
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # from sqrt(1/2) to sqrt(2)
        z = (mantissa - 1) / (mantissa + 1)
        series = 0.0
        for power in range(19, 0, -2):
            series = series * (z * z) + 2 / power
        found.flat[at] = np.int32(exponent) * math.log(2) + z * series


@step
def _residuals(s: Solver, log_q: Array, eta: float) -> float:
    """Leave the residuals of the optimality conditions in step, du and dv, and return their norm."""
    squares = zeros()
    entropy = zeros()
    dv = get(s.columns)
    v = get(s.v)
    log_columns = get(s.log_columns)
    for i in range(_N):
        x = get(s.x[i])
        log_x = get(s.log_x[i])
        odds = log_x - s.log_rows[i] - log_columns
        residual = (odds + 1.0) * eta - (log_x - get(log_q[i]) + 1.0) + s.u[i] + v
        put(s.slope[i], odds + 1.0)
        put(s.step[i], residual)
        squares = squares + residual * residual
        entropy = entropy + x * odds
        dv = dv - x
        s.weights[i] = total(x)
    du = get(s.rows) - get(s.weights)
    dv = with_first(dv, _ENTROPY - total(entropy))
    put(s.du, du)
    put(s.dv, dv)
    return math.sqrt(total(squares + du * du + dv * dv))


@step
def _reduce(s: Solver, scale: float) -> None:
    """Build the equations for dv: `system` times dv equals what is left in dv."""
    masses = zeros()
    alongs = zeros()
    bends = zeros()
    moves = zeros()
    moves_along = zeros()
    known = zeros()
    for i in range(_N):
        mass = get(s.x[i]) * scale
        slope = get(s.slope[i])
        along = mass * slope
        moved = mass * get(s.step[i])
        masses = masses + mass
        alongs = alongs + along
        bends = bends + along * slope
        moves = moves + moved
        moves_along = moves_along + moved * slope
        coupling = with_first(mass, total(along))
        s.weights[i] = 1 / (s.weights[i] * scale)
        s.du[i] -= total(moved)
        put(s.coupling[i], coupling)
        put(s.factors[i], coupling * s.weights[i])
        known += coupling * (s.weights[i] * s.du[i])
    put(s.dv, get(s.dv) - with_first(moves, total(moves_along)) - known)
    put(s.spare, masses)
    for j in range(0, _N, 2):
        one = zeros() if j else with_first(alongs, total(bends))
        other = zeros()
        for i in range(_N):
            coupling = get(s.coupling[i])
            one = one - coupling * s.factors[i, j]
            other = other - coupling * s.factors[i, j + 1]
        put(s.system[j], one)
        put(s.system[j + 1], other)
    for j in range(1, _N):
        s.system[j, j] += s.spare[j]


@step
def _solve(s: Solver) -> bool:
    """Solve for dv from the upper triangle of `system`, then for du. False if it is not positive definite."""
    for i in range(_N):
        if not s.system[i, i] > 0:
            return False
        row = get(s.system[i])
        s.spare[i] = 1 / s.system[i, i]
        for j in range(i + 1, _N):
            factor = s.system[i, j] * s.spare[i]
            s.dv[j] -= factor * s.dv[i]
            put(s.system[j], get(s.system[j]) - row * factor)
    for i in range(_N - 1, -1, -1):
        s.dv[i] *= s.spare[i]
        for j in range(i):
            s.dv[j] -= s.system[j, i] * s.dv[i]
    dv = get(s.dv)
    for i in range(_N):
        s.du[i] = (s.du[i] - total(get(s.coupling[i]) * dv)) * s.weights[i]
    return True


@step
def solve_frequencies(s: Solver, q: Array, log_q: Array) -> bool:
    """Fill `s.x` and `s.log_x`, and say whether they are a solution."""
    for i in range(_N):
        s.u[i] = s.v[i] = 0
        put(s.x[i], get(q[i]))
        put(s.log_x[i], get(log_q[i]))
    logarithms(s.rows, s.log_rows)
    logarithms(s.columns, s.log_columns)
    eta = 0.0
    for _ in range(_MOST_STEPS + 1):
        norm = _residuals(s, log_q, eta)
        if not norm > _TOLERANCE:
            return norm <= _TOLERANCE and eta < 1
        scale = 1 / (1 - eta)
        _reduce(s, scale)
        if not _solve(s):
            return False
        d_eta = s.dv[0]
        dv = with_first(get(s.dv), 0.0)
        lowest = zeros()
        for i in range(_N):
            relative = (get(s.step[i]) + get(s.slope[i]) * d_eta + s.du[i] + dv) * scale
            put(s.step[i], relative)
            lowest = lesser(lowest, relative)
        put(s.spare, lowest)
        steepest = -0.95  # of the relative steps of x; a full step is taken unless one is steeper than this
        for j in range(_N):
            steepest = min(steepest, s.spare[j])
        length = -0.95 / steepest
        eta += length * d_eta
        put(s.u, get(s.u) + get(s.du) * length)
        put(s.v, get(s.v) + dv * length)
        for i in range(_N):
            put(s.x[i], get(s.x[i]) * (get(s.step[i]) * length + 1.0))
        logarithms(s.x, s.log_x)
    return False
