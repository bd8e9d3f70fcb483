"""E-values and bit scores, rounded as BLAST+ prints them."""

import functools
import math

from gpublast.kernels.cpu.util.decimals import Forms

BIT_SCORE_FORMS = Forms((math.nextafter(99.9, math.inf), math.nextafter(99999, math.inf)), ("%4.1f", "%3d", "%.3e"))
bit_score_text = BIT_SCORE_FORMS.text


@functools.cache
def evalue_forms(digits: int) -> Forms:
    """A small E-value has an exponent, and so many `digits` after its point."""
    return Forms((math.ulp(0), 0.0009, 0.1, 1, 10), ("%.1f", f"%.{digits}e", "%.3f", "%.2f", "%.1f", "%.0f"))


def evalue_text(evalue: float, digits: int = 0) -> str:
    return evalue_forms(digits).text(evalue)
