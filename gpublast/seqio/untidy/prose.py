"""Tell a sequence from words. Every word is also a string of amino acids, so only its shape can tell."""

import re

from gpublast.seqio.alphabets import DNA, Sample

LONGEST_WORD = 20  # letters
_BLOCK = 10  # letters between the spaces of GenBank, EMBL and UniProt
_EVEN_WORDS = 5  # of one length in a row, which are blocks of letters and not prose
_WORD = re.compile("[A-Za-z]+")
_CAPITALISED = re.compile("[A-Z][a-z]{2,}")
_RARE_RESIDUE = re.compile("(?i)[BJOUZ]")
_ACCESSION = re.compile(r"[A-Za-z]{1,9}[0-9]+[A-Za-z0-9.]{0,9}")
_FILE_NAME = re.compile(r"(?i).*\.(fa|fas|fasta|faa|fna|ffn|fq|fastq|seq|pep|txt|[ct]sv|gb|gbk|gz|bz2|xz|zst)")
_THREE_LETTER_CODES = re.compile(
    r"((Ala|Arg|Asn|Asp|Cys|Gln|Glu|Gly|His|Ile|Leu|Lys|Met|Phe|Pro|Ser|Thr|Trp|Tyr|Val|Ter|Xaa)[- 0-9]*){3,}"
    r"|((ALA|ARG|ASN|ASP|CYS|GLN|GLU|GLY|HIS|ILE|LEU|LYS|MET|PHE|PRO|SER|THR|TRP|TYR|VAL)([- ]+|$)){3,}"
)
_PRIME = "['`\u00b4\u02b9\u02bc\u2018\u2019\u2032]"  # as keyboards, word processors and journals have it
_DASH = "[-\u2010-\u2015\u2212]"
_PRIMER_ENDS = re.compile(f"^5 ?{_PRIME} ?{_DASH}?|{_DASH}? ?3 ?{_PRIME}$")
_SEQUENCE = re.compile(r"[-.\s]*+[A-Za-z*][-A-Za-z*.\s]*+")
_NOT_RESIDUE = re.compile(r"[^A-Za-z*]+")


def without_primer_ends(text: str) -> str:
    """Take off the marks of 5'-ACGT-3'."""
    text = text.strip()
    return _PRIMER_ENDS.sub("", text).strip() if "5" in text or "3" in text else text


def letters_of(text: str) -> str:
    return _NOT_RESIDUE.sub("", text)


def is_sequence(text: str) -> bool:
    """Whether a table's cell or a list's line can be a whole sequence. It may have spaces and gaps, but no numbers."""
    text = without_primer_ends(text)
    if text.isascii() and text.isalpha() and text.isupper():
        return True
    return bool(text.isascii() and _SEQUENCE.fullmatch(text)) and not what_else(text)


def what_else(line: str) -> str | None:
    """Say what a line of a sequence holds instead, if it is not residues with perhaps spaces and numbers."""
    line = line.strip()
    if _THREE_LETTER_CODES.fullmatch(line.lstrip("0123456789 ")):
        return "three-letter codes, and only one-letter codes are read"
    if _FILE_NAME.fullmatch(line) and line.count(".") <= 3 and not _is_dna(letters_of(line)):
        return "a file's name, and not a sequence"
    if _ACCESSION.fullmatch(line) and sum(map(str.isdigit, line)) >= 4:
        return "a name or an accession, and not a sequence"
    return "words, and not a sequence" if _has_words(line) else None


def _has_words(line: str) -> bool:
    words = _WORD.findall(line)
    if not words:
        return False
    is_capitalised = any(_CAPITALISED.fullmatch(word) and not _is_dna(word) for word in words)
    if len(line.split()) == 1:  # a masked protein may end in one capital and some lower case, but has no rare letters
        return is_capitalised and len(words) == 1 and len(line) < LONGEST_WORD and bool(_RARE_RESIDUE.search(line))
    is_even = len({len(word) for word in words[:-1]}) == 1
    if is_even and len(words) > (2 if len(words[0]) == _BLOCK else _EVEN_WORDS):
        return False
    if is_capitalised:
        return True
    letters = "".join(words)
    if len(words) == 1 or len(words[0]) == _BLOCK or max(map(len, words)) >= LONGEST_WORD or _is_dna(letters):
        return False
    return not letters.isupper() or bool(_RARE_RESIDUE.search(letters))


def _is_dna(letters: str) -> bool:
    return Sample(letters.encode()).alphabet_beside(DNA) is DNA
