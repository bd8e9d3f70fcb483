"""Cut a stack into paragraphs of lines, with each row's positions and inserts."""

import collections
from collections.abc import Iterator

from gpublast.formats.fields.alignments import OWN_HYPHEN
from gpublast.formats.text.stack import Row


def paragraphs(rows: list[Row], size: int) -> Iterator[str]:
    """Yield `size` columns at a time, with the rows that reach into them. The first row has every column."""
    columns = len(rows[0].letters)
    label_width = max(len(row.label) for row in rows) + 2
    number_width = len(str(max(max(row.start, row.end) for row in rows) - 1)) + 2
    starting = collections.defaultdict(list)
    for number, row in enumerate(rows):
        starting[row.column // size].append((number, _lines(row, size, columns, label_width, number_width)))
    present: list[tuple[int, Iterator[str]]] = []
    for paragraph in range(-(-columns // size)):
        present = sorted(present + starting.pop(paragraph, []))
        texts = [next(lines, "") for _, lines in present]
        present = [each for each, text in zip(present, texts, strict=True) if text]
        yield "".join(texts) + "\n"


def _lines(row: Row, size: int, columns: int, label_width: int, number_width: int) -> Iterator[str]:
    """Yield a row's text for each paragraph that it is in. A line that holds only gaps has no positions."""
    first = row.column - row.column % size
    padded = " " * (row.column - first) + row.letters
    label = row.label.ljust(label_width)
    margin = " " * (label_width + number_width)
    inserts = collections.deque(row.inserts)
    way = 1 if row.stride > 0 else -1
    position = row.start
    for column in range(first, first + len(padded), size):
        line = padded[column - first : column - first + size].ljust(min(size, columns - column))
        below = []
        while inserts and inserts[0][0] < column + size:
            before, letters = inserts.popleft()
            below.append((before - column, letters))
        start = position
        if below and not line[: below[0][0]].strip(" -"):
            start += row.stride * len(below[0][1])
        count = len(line) - line.count("-") - line.count(" ")
        position += row.stride * (count + sum(len(letters) for _, letters in below))
        end = position - way
        is_numbered = count and (column, start, end) != (0, 1, 1)  # BLAST+ takes such a first line for an empty one
        left, right = (start, end) if is_numbered else ("", "")
        text = f"{left!s:{number_width}}{line}  {right}\n"
        if below:
            text += "".join(f"{margin}{each}\n" for each in _insert_lines(below, len(line)))
        yield label + text.replace(OWN_HYPHEN, "-")


def _insert_lines(inserts: list[tuple[int, str]], width: int) -> Iterator[str]:
    """Hang each insert on a bar below its column. One that has no room goes down to a further pair of lines."""
    yield _marks("\\", inserts, width)
    while inserts:
        yield _marks("|", inserts, width)
        line = ""
        crowded = []
        for column, letters in inserts:
            if not line or column > len(line):
                line = (f"{line} " if line else "").ljust(column + 1 - len(letters)) + letters
            else:
                line += "|" * (column == len(line))
                crowded.append((column, letters))
        yield line
        inserts = crowded


def _marks(mark: str, inserts: list[tuple[int, str]], width: int) -> str:
    marked = {column for column, _ in inserts}
    return "".join(mark if column in marked else " " for column in range(width))
