"""`pcr`: check the settings, scan the database on threads, and hand out the products in order."""

import functools
import itertools
import numbers
from collections.abc import Callable, Iterator
from typing import TextIO

from gpublast.db.build.opening import open_database
from gpublast.db.database import Database, store_of
from gpublast.errors import DatabaseError, InputError, SettingError
from gpublast.execution.limits import thread_count
from gpublast.execution.scheduler import Scheduler, made_ahead
from gpublast.kernels.cpu.map.primer_scan import LONGEST_PRIMER, MOST_MISMATCHES
from gpublast.seqio.sources import Source
from gpublast.tools.pcr.formats import Format, Product, product_of
from gpublast.tools.pcr.pairing import Amplicons, Amplifier, PcrRules, Round
from gpublast.tools.pcr.primers import Primer, PrimerPair, PrimerSource, read_pairs
from gpublast.tools.pcr.tally import PairSummary, PairTally
from gpublast.tools.pcr.templates import Templates, template_readers

LONGEST_PRODUCT = 1_000_000
OUTFMTS = ("table", "bed", "fasta", "inserts", "summary")
_UNIT_BYTES = 1 << 23  # a unit that has so much output leaves the rest until that is written


def pcr(
    primers: PrimerSource,
    database: Source | Database,
    *,
    mismatches: int = 2,
    exact_end: int = 0,
    anneal: int | None = None,
    min_length: int = 1,
    max_length: int = 4000,
    circular: bool = False,
    both_primers: bool = False,
    threads: int | None = None,
) -> "Products":
    """Find every product of each pair of primers, on both strands of a DNA database.

    The primers are a file, its text, a data frame, `(forward, reverse)`, or `{name: (forward, reverse)}`. Each may have
    so many `mismatches`, but none in its last `exact_end` bases. With `anneal`, only its last so many bases are used.
    """
    rules = PcrRules(
        _whole_number("mismatches", mismatches, 0, MOST_MISMATCHES),
        _whole_number("exact_end", exact_end, 0, LONGEST_PRIMER),
        _whole_number("min_length", min_length, 0, LONGEST_PRODUCT),
        _whole_number("max_length", max_length, 1, LONGEST_PRODUCT),
        bool(circular),
        bool(both_primers),
    )
    if min_length > max_length:
        raise SettingError(f"`min_length` is {min_length:,}, which is more than `max_length`, {max_length:,}")
    kept = LONGEST_PRIMER if anneal is None else _whole_number("anneal", anneal, 1, LONGEST_PRIMER)
    threads = thread_count(threads)
    source, pairs = read_pairs(primers)
    pairs = [PrimerPair(name, *(_annealing(each, kept, source, rules) for each in both)) for name, *both in pairs]
    opened = open_database(database, "dna")
    if opened.type != "dna":
        raise DatabaseError(f"{opened.name}: a {store_of(opened).alphabet} database, and pcr needs a DNA one")
    return Products(opened, Amplifier(pairs, source, rules), threads)


def _whole_number(setting: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise SettingError(f"`{setting}` must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def _annealing(primer: Primer, kept: int, source: str, rules: PcrRules) -> Primer:
    letters = primer.letters[-kept:]
    if len(letters) - letters.count("N") <= rules.mismatches:
        raise InputError(
            f"{source}: {primer.name}, {letters}, would match everywhere, since {rules.mismatches} of its bases "
            "may mismatch"
        )
    return Primer(primer.name, letters)


class Products(Iterator[Product]):
    """An iterator over the products, in the database's order. The work is done as it is read, or else by a method."""

    def __init__(self, database: Database, amplifier: Amplifier, threads: int) -> None:
        self._store = store_of(database)
        self._amplifier = amplifier
        self._threads = threads
        self._tally = PairTally(amplifier)
        self._has_begun = False
        self._is_done = False

    def __next__(self) -> Product:
        return next(self._results)

    def write(self, file: TextIO, outfmt: str = "table") -> None:
        """Write the products as they come. `outfmt` is "table", "bed", "fasta", "inserts" or "summary"."""
        if outfmt not in OUTFMTS:
            raise SettingError(f"`outfmt` must be {', '.join(OUTFMTS[:-1])} or {OUTFMTS[-1]}, not {outfmt!r}")
        if outfmt == "summary":
            self.summary()
            file.writelines(self._tally.lines())
            return
        layout = Format(outfmt, self._store, self._amplifier)
        texts = self._texts(layout)
        file.write(layout.header + next(texts, ""))
        file.writelines(texts)
        self._tally.warn_of_failures()

    def summary(self) -> list[PairSummary]:
        """Return each pair's counts. Call it before the products are read, or after they all have been."""
        if not self._is_done:
            list(self._texts(None))
        return self._tally.summaries()

    @functools.cached_property
    def _results(self) -> Iterator[Product]:
        for text in self._texts(Format("objects", self._store, self._amplifier)):
            yield from map(product_of, text.split("\n")[:-1])
        self._tally.warn_of_failures()

    def _texts(self, layout: Format | None) -> Iterator[str]:
        if self._has_begun:
            raise SettingError("these products have been taken already; call pcr again")
        self._has_begun = True
        with Scheduler(self._threads) as scheduler:
            units = (
                functools.partial(_spelled, layout, templates, amplicons)
                for templates, found in self._rounds(scheduler)
                if layout
                for amplicons in found.amplicons()
            )
            yield from itertools.chain.from_iterable(scheduler.map(units))
        self._is_done = True

    def _rounds(self, scheduler: Scheduler) -> Iterator[tuple[Templates, Round]]:
        """Scanning and spelling are units of their own, so that all the threads share the products of one repeat."""
        readers = template_readers(self._store, self._amplifier.reach, self._amplifier.rules.circular)
        for templates, rounds in scheduler.map(functools.partial(self._scanned, read) for read in readers):
            for found in rounds:
                self._tally.add(templates, found)
                yield templates, found

    def _scanned(self, read: Callable[[], Templates]) -> tuple[Templates, Iterator[Round]]:
        templates = read()
        rounds, _ = made_ahead(self._amplifier.rounds(templates), Round.size, _UNIT_BYTES)
        return templates, rounds


def _spelled(layout: Format, templates: Templates, amplicons: Amplicons) -> Iterator[str]:
    return made_ahead(layout.lines(templates, amplicons), len, _UNIT_BYTES)[0]
