"""Read a multiple alignment, in aligned FASTA, Clustal or Stockholm format, and stack it under one of its rows."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpublast.blast.pssm.pssm import Query
from gpublast.errors import InputError, SettingError
from gpublast.kernels.cpu.pssm.profile_weights import ABSENT
from gpublast.kernels.layout import SENTINEL, Array
from gpublast.seqio.alphabets import PROTEIN
from gpublast.seqio.deflines import Defline
from gpublast.seqio.records import decode_title, id_of
from gpublast.seqio.seqids import parse_ids
from gpublast.seqio.streams import name_of, read_lines

_BLOCKS = re.compile(rb"CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|Kalign|# STOCKHOLM")
_STRANGER = re.compile(rb"[^A-Za-z*.\-\d\s]")
_LONG_GAP = re.compile(rb"\A\0+|\0{10,}|\0+\Z")  # a row takes no part in these
_GAPS = bytes.maketrans(b"-.", b"\0\0")


@dataclass
class _Row:
    title: str
    line: int
    letters: bytearray = field(default_factory=bytearray)  # with a zero for each gap


def read_msa(path: Path, master: int) -> tuple[Query, Array]:
    """The master, counting from 1, and the stack of all rows. The master takes no part where it is in lower case."""
    name = name_of(path)
    rows = _rows([*read_lines(path), b""], name)
    for row in rows:
        if len(row.letters) != len(rows[0].letters):
            raise InputError(
                f"{name}: line {row.line}: {id_of(row.title)} has {len(row.letters):,} columns, and "
                f"{id_of(rows[0].title)} has {len(rows[0].letters):,}; align the sequences, with - for each gap"
            )
    if master > len(rows):
        raise SettingError(f"`msa_master_idx` must be from 1 to {len(rows)} for {name}, not {master}")
    rows[0], rows[master - 1] = rows[master - 1], rows[0]
    own = np.frombuffer(rows[0].letters, np.uint8)
    if not own.any():
        raise InputError(f"{name}: line {rows[0].line}: the master, {id_of(rows[0].title)}, has no letters")
    cells = np.stack([PROTEIN.encode(bytes(row.letters))[own != SENTINEL] for row in rows])
    query = _named(rows[0].title, cells[0].copy())
    for cell_row in cells[1:]:
        for gap in _LONG_GAP.finditer(cell_row.tobytes()):
            cell_row[gap.start() : gap.end()] = ABSENT
    cells[0, own[own != SENTINEL] >= ord("a")] += ABSENT
    return query, cells


def _rows(lines: list[bytes], name: str) -> list[_Row]:
    first = next((number for number, line in enumerate(lines) if line.strip() and not line.startswith(b";")), 0)
    is_fasta = lines[first].startswith(b">")
    by_id = dict[bytes, _Row]()
    rows = []
    if not is_fasta and not _BLOCKS.match(lines[first]):
        raise InputError(f"{name}: not an alignment in FASTA, Clustal or Stockholm format")
    for number, line in enumerate(lines[first + (not is_fasta) :], first + 1 + (not is_fasta)):
        if is_fasta and line.startswith(b">"):
            rows.append(row := _Row(decode_title(line[1:].strip()), number))
            continue
        if line.startswith(b";") or (not is_fasta and (not line[:1].strip() or line.startswith((b"#", b"//")))):
            continue
        if not is_fasta:
            label = line.split()[0]
            if label not in by_id:
                rows.append(by_id.setdefault(label, _Row(decode_title(label), number)))
            row = by_id[label]
            line = line[len(label) :]
        if stranger := _STRANGER.search(line):
            raise InputError(f"{name}: line {number}: {stranger[0].decode('latin-1')!r} is not a letter or a gap")
        row.letters += line.translate(_GAPS, b"0123456789 \t\v\f")
    if not rows:
        raise InputError(f"{name}: the alignment has no sequences")
    return rows


def _named(title: str, letters: Array) -> Query:
    """Here alone, BLAST+ parses the id of a FASTA header unasked."""
    name = id_of(title)
    return Query.named(Defline(parse_ids(name or "Query_1"), title[len(name) :].strip()), letters)
