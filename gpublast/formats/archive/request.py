"""The request that opens an archive: what was searched, in what, and with which options."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from gpublast.asn1.values import NotationError
from gpublast.blast.plan import Plan
from gpublast.formats.archive.options import Options, options_of, plain, service_of, settings_of
from gpublast.formats.archive.parts import fields_of, member
from gpublast.formats.writer import Heading
from gpublast.options.values import given

_ROUND = "Web_StepNumber"
LOWER_CASE = "LCaseMask"
RANGE = ("RequiredStart", "RequiredEnd")
_TAXIDS = "TaxidList"
_MASK_ID = "DbFilteringAlgorithmId"
_MASK_NAME = "DbFilteringAlgorithmKey"
_MASKING = "SubjectMaskingType"
_SOFT, _HARD = 1, 2
_LISTS = ("algorithm-options", "program-options", "format-options")


class Request(NamedTuple):
    """All of a request but for its sequences and their masks."""

    program: str
    service: str
    database: str | None  # None if there are subject sequences
    algorithm: Options
    subjects: Options  # NCBI's program options, which mostly choose and mask the subjects
    iteration: int  # the round of PSI-BLAST that an archive is of, or how many a strategy asks for; or else 0

    def settings(self) -> dict[str, Any]:
        """Return the keywords of `Settings`, but for those that only a new search needs."""
        keywords = settings_of(self.program, self.service, self.algorithm)
        if taxids := plain(self.subjects, _TAXIDS, "integer-list"):
            keywords |= {"taxids": taxids, "no_taxid_expansion": True}
        mask = given(plain(self.subjects, _MASK_NAME, "string"), plain(self.subjects, _MASK_ID, "integer"))
        if mask not in (None, -1):
            is_hard = plain(self.subjects, _MASKING, "integer") == _HARD
            keywords["db_hard_mask" if is_hard else "db_soft_mask"] = str(mask)
        return keywords

    def limits(self) -> dict[str, Any]:
        """Return the other keywords: the queries' range, the taxa that are left out, and the number of rounds."""
        keywords: dict[str, Any] = {"num_iterations": self.iteration} if self.service == "psi" else {}
        first, last = (plain(self.subjects, name, "integer") for name in RANGE)
        if last is not None:
            keywords["query_loc"] = f"{(first or 0) + 1}-{last + 1}"
        if taxids := plain(self.subjects, f"Negative{_TAXIDS}", "integer-list"):
            keywords |= {"negative_taxids": taxids, "no_taxid_expansion": True}
        return keywords

    def value(self, queries: Any = None, sequences: Any = None, query_options: Any = None) -> list[Any]:
        """Return the Blast4-queue-search-request. `query_options` stands for all the program options, if given."""
        subject = ("sequences", sequences or []) if self.database is None else ("database", self.database)
        rounds = [parameter(_ROUND, ("integer", self.iteration))] if self.iteration else []
        lists = parameters(self.algorithm), query_options or parameters(self.subjects), rounds
        return [
            ("program", self.program),
            ("service", self.service),
            *([("queries", queries)] if queries else []),
            ("subject", subject),
            *((name, listed) for name, listed in zip(_LISTS, lists, strict=True) if listed),
        ]

    @staticmethod
    def read(fields: dict[str, Any]) -> "Request":
        """The reverse of `value`."""
        database: str | None
        match fields.get("subject"):
            case ("database", str(name)) if name.strip() and "\0" not in name:
                database = name
            case ("sequences", _):
                database = None
            case _:
                raise NotationError("the request names neither a database nor subject sequences")
        algorithm, subjects, formatting = (dict(read_parameters(member(fields, name, list, []))) for name in _LISTS)
        program, service = (member(fields, name, str) for name in ("program", "service"))
        return Request(program, service, database, algorithm, subjects, plain(formatting, _ROUND, "integer") or 0)


def request_of(heading: Heading, plan: Plan, iteration: int = 0) -> Request:
    database = heading.database.name if heading.subject is None else None
    options = options_of(plan, len(heading.store.members))
    return Request(*service_of(plan), database, options, dict(_subject_options(heading)), iteration)


def parameters(options: Options) -> list[Any]:
    return [parameter(name, value) for name, value in options.items()]


def parameter(name: str, value: Any) -> list[Any]:
    return [("name", name), ("value", value)]


def read_parameters(values: Iterable[Any]) -> Iterator[tuple[str, Any]]:
    for value in values:
        fields = fields_of(value, "an option")
        yield member(fields, "name", str), member(fields, "value", tuple)


def _subject_options(heading: Heading) -> Iterator[tuple[str, Any]]:
    """A request has no place for a list of ids. BLAST+ writes an empty list of taxids for one."""
    options = heading.plan.options.subjects
    if options.filter:
        setting, listed = options.filter
        is_negative = setting.startswith("negative_")
        selection = heading.store.selection
        taxids = selection.taxids.tolist() if selection and selection.taxids is not None else []
        if setting == "negative_taxids":
            taxids = sorted({*taxids, *listed})
        yield "Negative" * is_negative + _TAXIDS, ("integer-list", taxids)
    masking = heading.plan.subject_masking
    if masking and masking.algorithm:
        algorithm = masking.algorithm
        if algorithm.key in (options.db_soft_mask, options.db_hard_mask):
            yield _MASK_NAME, ("string", algorithm.key)
        else:
            yield _MASK_ID, ("integer", algorithm.id)
        yield _MASKING, ("integer", _HARD if masking.is_hard else _SOFT)
