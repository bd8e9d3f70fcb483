"""Write a search's report: to a stream as results come, or to a file through a journal."""

import collections
import contextlib
import functools
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TextIO

from gpublast.blast.engine import Engine
from gpublast.blast.results import ResultBlock
from gpublast.db.portable import fingerprint
from gpublast.errors import GpublastError, SettingError
from gpublast.formats.finisher import Finisher
from gpublast.formats.writer import Writer
from gpublast.jobs.identity import Identity, of_settings
from gpublast.jobs.journal import can_journal, has_journal, journalled
from gpublast.jobs.queries import Queries
from gpublast.output import open_output
from gpublast.version import VERSION

_log = logging.getLogger("gpublast")


class SideReport(NamedTuple):
    """One more file that is written from the same results."""

    setting: str  # the one that named it
    path: Path | None
    writer: Writer
    form: str


@dataclass(frozen=True, eq=False, repr=False)
class Reporting:
    engine: Engine
    queries: Queries
    blocks: Callable[[], Iterator[ResultBlock]]  # from where the engine's checkpoint then stands
    writer: Writer
    form: str  # the format, and any name of the database that it prints
    beside: Sequence[SideReport] = ()

    def write(self, file: TextIO, is_begun: bool = False) -> None:
        """Write the report to a stream. `is_begun` says that some results have been taken, and are left out."""
        with self._finisher(None, (), file) as last:
            self._emit(last.write, file.flush, is_begun)
            last.close()

    def save(
        self, path: Path | None, inputs: Iterable[Path], resume: bool, place: Path | None, stats: Path | None = None
    ) -> None:
        """`stats` is a file that the caller writes."""
        inputs = list(inputs)
        shard = self.engine.plan.runtime.shard
        psi = self.engine.plan.options.psi
        checkpoint = self.engine.checkpoint
        if self.beside and (resume or place):
            flag = "resume" if resume else "journal"
            raise SettingError(f"a search with `{self.beside[0].setting}` has no journal, so leave out `{flag}`")
        reports = [SideReport("out", path, self.writer, self.form), *self.beside]
        pssms = [Path(each) for each in (psi.out_pssm, psi.out_ascii_pssm) if each]
        if not shard:
            _refuse_lost_to_side_files(reports, [*inputs, *pssms, *filter(None, [stats])])
        if self.beside:
            self._save_all(reports, inputs)
            return
        if not can_journal(path, inputs, resume, place):
            with open_output(path) as file:
                self.write(file)
            return
        can_resume = self.queries.can_reread or resume or place or shard or has_journal(path, place)
        if can_resume and not self.queries.can_reread:
            self.queries.survey()
        identity = functools.cache(lambda: self._identity | {"`shard`": str(shard)})
        finisher = functools.partial(self._finisher, path, inputs) if shard or self.writer.finisher else None
        has_side_files = bool(pssms or (self.writer.finisher or Finisher).side_file(path, 1))
        with journalled(path, identity if can_resume else None, resume, place, finisher, has_side_files) as journal:
            if journal.is_finished:
                return
            if journal.saved:
                checkpoint.restore(journal.saved)
                _log.info("resuming at query %s", f"{checkpoint.done + 1:,}")
            checkpoint.on_step = functools.partial(journal.checkpoint, checkpoint.save)
            self._emit(journal.write, lambda: None)

    def _save_all(self, reports: list[SideReport], inputs: list[Path]) -> None:
        """Each block goes through all the writers in turn. No file gets its name unless all the reports are whole."""
        _refuse_same_target([report.path for report in reports])
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(open_output(report.path, report.setting, inputs)) for report in reports]
            finishers = []
            blocks = self.blocks()
            try:
                for report, file in zip(reports, files, strict=True):
                    its = replace(self, writer=report.writer, form=report.form)
                    finishers.append(stack.enter_context(its._finisher(report.path, inputs, file)))
                    blocks = its._written(blocks, finishers[-1].write, file.flush)
                collections.deque(blocks, maxlen=0)
                for finisher, file in zip(finishers, files, strict=True):
                    finisher.close()
                    file.flush()
            except BrokenPipeError:
                raise GpublastError("the reader of one report has left, so none of them is finished") from None

    def _emit(self, write: Callable[[str], object], flush: Callable[[], None], is_begun: bool = False) -> None:
        collections.deque(self._written(self.blocks(), write, flush, is_begun), maxlen=0)

    def _written(
        self,
        blocks: Iterator[ResultBlock],
        write: Callable[[str], object],
        flush: Callable[[], None],
        is_begun: bool = False,
    ) -> Iterator[ResultBlock]:
        """Write each block, and pass it on.

        A report starts with its first query and ends with its last, whichever shard or run has them.
        """
        tally = self.engine.tally
        checkpoint = self.engine.checkpoint
        first = 0
        has_blocks = False
        for block in blocks:
            with tally.timing("write"):
                first = block.numbers.start if is_begun and not has_blocks else first
                is_first = not has_blocks and block.numbers.start == first
                has_blocks = True
                write(self.writer.start() if is_first else "")
                is_cut = self.beside and block.iteration and not self.writer.shows_whole_rounds
                for text in self.writer.text(block.best(block.plan.targets) if is_cut else block, is_first):
                    write(text)
                flush()
            tally.counts["write"] += len(block.table)
            yield block
        is_last = not self.engine.plan.runtime.shard or checkpoint.done == self.queries.survey().count
        if is_last and (has_blocks if is_begun else checkpoint.has_moved):
            for text in self.writer.finish(checkpoint.done - first):
                write(text)

    def _finisher(
        self, path: Path | None, inputs: Iterable[Path], file: TextIO
    ) -> contextlib.AbstractContextManager[Finisher]:
        if shard := self.engine.plan.runtime.shard:
            from gpublast.jobs.shards import PartWriter

            return contextlib.nullcontext(PartWriter(shard, self._identity, self.writer.finisher, file))
        return (self.writer.finisher or Finisher).onto(file, path, inputs)

    @functools.cached_property
    def _identity(self) -> Identity:
        plan = self.engine.plan
        return {
            "the version of gpublast": VERSION,
            "the queries": self.queries.survey().digest,
            "the database": fingerprint(self.engine.store),
            "the subjects' masks": plan.subject_masking.digest if plan.subject_masking else "",
            "`program`": plan.program.name,
            "the task for short queries": (self.engine.tasks.short or plan).task,
            "`outfmt`": self.form,
            **of_settings(self.engine.tasks.usual.settings),
        }


def _refuse_lost_to_side_files(reports: list[SideReport], others: list[Path]) -> None:
    """Side files may be written only after the search, so their names are checked before it."""
    files = [(each.writer.finisher or Finisher, each.path) for each in reports if each.path and each.path.name]
    for finisher, path in files:
        side_files = (its.side_file(other, 1) for its, other in files if other != path)
        finisher.refuse_replacing(path, [*others, *(other for _, other in files), *filter(None, side_files)])


def _refuse_same_target(paths: list[Path | None]) -> None:
    stdout = Path("/dev/stdout").resolve()  # the shell may have sent it to a file
    targets = [stdout if path is None or str(path) == "-" else path.resolve() for path in paths]
    for target, count in collections.Counter(targets).items():
        if count > 1 and str(target) != os.devnull:
            raise SettingError(f"two reports would be written to {'standard output' if target == stdout else target}")
