"""The complementary error function, with the last bits that BLAST+ gets. Seq-aligns show 15 digits of an E-value.

Recurrence  John Maddock's rational approximations for 53 bits, as in Boost.Math. Beyond 0.5 they are multiplied by
            exp(-z * z) / z, which BLAST+ does with a mantissa of 64 bits. Here pairs of doubles stand in for that.
            BLAST+ leaves the last term out of one denominator, which changes the 7th digit, and so does this.
Range       Any finite argument.
Result      BLAST+'s, but for the last bit of about one result in 2,000.
"""

import math

import numpy as np

from gpublast.kernels.jit import inline, step

_ENDS = np.array([0.5, 1.5, 2.5, 4.5, 28.0])  # of the ranges that each have an approximation
_ORIGINS = np.array([0.0, 0.5, 1.5, 3.5])
_LEVELS = np.array(
    [1.0449485778808594, 0.40593576431274414, 0.5067281723022461, 0.5405750274658203, 0.5579090118408203]
)
# fmt: off
_NUMERATORS = np.array([
    [0.08343058921465318, -0.3381651344593609, -0.050999073514677744, -0.007727583458021333,
     -0.0003227801209646057, 0.0, 0.0],
    [-0.09809059221628125, 0.17811466584112035, 0.19100369579677542, 0.08889003689678844,
     0.01950490012512188, 0.0018042453829701423, 0.0],
    [-0.024350047620769845, 0.03865403750357072, 0.04394818964209516, 0.017567943631180208,
     0.0032396240629084215, 0.00023583911559688073, 0.0],
    [0.0029527671653097167, 0.013738442589635533, 0.008408076155555853, 0.0021282562091461863,
     0.00025026996154479465, 1.1321240664884757e-05, 0.0],
    [0.006280571706269649, 0.01753898340524933, -0.21265225287280423, -0.68771768115365,
     -2.5518551727311523, -3.2272945176414374, -2.817540111451338],
])
_DENOMINATORS = np.array([
    [1.0, 0.455004033050794, 0.08752226001422525, 0.008585719250744061,
     0.000370900071787748, 0.0, 0.0],
    [1.0, 1.8475907098300222, 1.4262800484551132, 0.5780528048899024,
     0.12385097467900864, 0.011338523357700142, 0.0],
    [1.0, 1.5399149494855244, 0.9824037091579202, 0.3257329247824444,
     0.05639218374204782, 0.004103697239789046, 0.0],
    [1.0, 1.0421781416693843, 0.4425976594815631, 0.09584927263010615,
     0.010598290648487654, 0.00047941126952171447, 0.0],
    [1.0, 2.792577509805753, 11.056723792780016, 15.930646027911795,
     22.93673765228806, 13.506417019180288, 5.484091822386417],
])
# fmt: on
_NEGLIGIBLE = 6.0  # from here on, the function is lost when it is taken from 2
_HALVER = 2.0**27 + 1
_STEP_BITS = 7  # exponents are cut into whole steps of ln 2 / 2**7, and a rest
_STEP_HEAD = float.fromhex("0x1.62e42fefp-8")  # short enough for its multiples to be exact
_STEP_TAIL = float.fromhex("0x1.473de6af278edp-41")


def _powers_of_a_step() -> np.ndarray:
    """Return a row for each power: the nearest double, and the share that this lacks."""
    one = 1 << 100
    root = 2 * one
    for _ in range(_STEP_BITS):
        root = math.isqrt(root * one)
    rows = []
    power = one
    for _ in range(1 << _STEP_BITS):
        rows.append((power / one, (power - int(float(power))) / power))
        power = power * root // one
    return np.array(rows)


_POWERS = _powers_of_a_step()


@inline
def _halves(x: float) -> tuple[float, float]:
    high = _HALVER * x - (_HALVER * x - x)
    return high, x - high


@inline
def _product(a: float, b: float) -> tuple[float, float]:
    """The rounded product and its error, by Dekker's method."""
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    return a * b, a_high * b_high - a * b + a_high * b_low + a_low * b_high + a_low * b_low


@inline
def _decayed(factor: float, z: float) -> float:
    """`factor * exp(-z * z) / z`, in which only the square and the result are rounded."""
    steps = math.floor(0.5 - z * z / _STEP_HEAD)
    rest = -z * z - steps * _STEP_HEAD - steps * _STEP_TAIL
    growth = rest + rest * rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest * (1 / 120 + rest / 720))))
    row = steps & (1 << _STEP_BITS) - 1
    scaled, scaled_error = _product(factor, _POWERS[row, 0])
    quotient = scaled / z
    back, back_error = _product(quotient, z)
    lacking = (scaled - back - back_error + scaled_error) / z + quotient * _POWERS[row, 1]
    return float((quotient + (lacking + (quotient + lacking) * growth)) * math.pow(2.0, float(steps >> _STEP_BITS)))


@inline
def _approximation(part: int, x: float) -> float:
    numerator = 0.0
    denominator = 0.0
    for power in range(_NUMERATORS.shape[1] - 1, -1, -1):
        numerator = numerator * x + _NUMERATORS[part, power]
        denominator = denominator * x + _DENOMINATORS[part, power]
    return float(_LEVELS[part] + numerator / denominator)


@step
def erfc(x: float) -> float:
    z = abs(x)
    if z < _ENDS[0]:
        return 1 - x * _approximation(0, z * z)
    if not -_NEGLIGIBLE < x < _ENDS[-1]:
        return 2.0 if x < 0 else 0.0
    part = 1
    while z >= _ENDS[part]:
        part += 1
    tail = _decayed(_approximation(part, z - _ORIGINS[part] if part < len(_ORIGINS) else 1 / z), z)
    return 2 - tail if x < 0 else tail
