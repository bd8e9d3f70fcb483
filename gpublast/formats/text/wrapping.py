"""How BLAST+ breaks the long lines of its text reports."""

TEXT_WIDTH = 68
_TITLE_WIDTH = 60


def wrap(text: str) -> str:
    """Break lines before a space, or failing that after a comma or a hyphen."""
    lines = []
    start = 0
    while (end := start + TEXT_WIDTH) < len(text):
        cut = text.rfind(" ", start + 1, end + 1)
        if cut < 0:
            cut = text.rfind(",", start, end) + 1 or text.rfind("-", start, end) + 1 or end
        lines.append(text[start:cut])
        start = cut
        while start < len(text) and text[start] == " ":
            start += 1
    if start < len(text):
        lines.append(text[start:])
    return "\n".join([*lines, ""])


def wrap_title(text: str) -> str:
    """Break after the first space at or past each multiple of the line's length."""
    lines = []
    start = 0
    multiple = _TITLE_WIDTH
    while cut := text.find(" ", multiple) + 1:
        lines.append(text[start:cut])
        start = cut
        multiple = cut + -cut % _TITLE_WIDTH
    return "\n".join([*lines, text[start:]])
