"""E-values and bit scores, rounded as BLAST+ prints them."""


def evalue_text(evalue: float, digits: int = 0) -> str:
    """Print an E-value. A small one has an exponent, and so many `digits` after its point."""
    if evalue < 0.0009:
        return f"{evalue:.{digits}e}" if evalue else "0.0"
    decimals = 3 if evalue < 0.1 else 2 if evalue < 1 else 1 if evalue < 10 else 0
    return f"{evalue:.{decimals}f}"


def bit_score_text(bits: float) -> str:
    if bits > 99999:
        return f"{bits:.3e}"
    return f"{int(bits):3d}" if bits > 99.9 else f"{bits:4.1f}"
