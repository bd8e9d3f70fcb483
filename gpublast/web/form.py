"""What a client may ask for. A setting is offered only if it is listed here, so none can name a file or a machine."""

import dataclasses
import json
import re
import shlex
from collections.abc import Collection
from typing import Any, NamedTuple

from gpublast.blast.programs.registry import PROGRAMS, help_for, programs_taking
from gpublast.db.database import Database
from gpublast.errors import GpublastError, SettingError, flag_of, spelled
from gpublast.options.settings import Settings
from gpublast.options.values import STRANDS, TEMPLATE_TYPES
from gpublast.seqio.translation import code_names
from gpublast.stats.matrices import built_in_names, published_names

_GROUPS = {
    "Hits": {
        "evalue": "E-value limit",
        "max_targets": "Subjects for each query",
        "max_hsps": "Alignments for each subject",
        "top": "Within % of the best score",
        "qcov_hsp_perc": "Least query coverage, %",
        "scov_hsp_perc": "Least subject coverage, %",
        "perc_identity": "Least identity, %",
        "culling_limit": "Culling limit",
        "best_hit_overhang": "Best hit: overhang",
        "best_hit_score_edge": "Best hit: score edge",
        "subject_besthit": "Best hits of each subject only",
    },
    "Scoring": {
        "matrix": "Matrix",
        "reward": "Match score",
        "penalty": "Mismatch score",
        "gap_open": "Gap opening",
        "gap_extend": "Gap extension",
        "comp_based_stats": "Composition-based statistics",
        "sum_stats": "Link hits",
        "max_intron_length": "Longest intron",
        "dbsize": "Effective database size",
        "searchsp": "Effective search space",
        "ungapped": "No gaps",
    },
    "Query": {
        "query_loc": "Range",
        "strand": "Strand",
        "query_gencode": "Genetic code",
        "seg": "Low-complexity filter (SEG)",
        "dust": "Low-complexity filter (DUST)",
        "soft_masking": "Mask for seeding only",
        "lcase_masking": "Mask lower-case letters",
        "parse_deflines": "Parse ids",
    },
    "Database": {
        "taxids": "Only these taxids",
        "negative_taxids": "Not these taxids",
        "db_gencode": "Genetic code",
        "db_soft_mask": "Soft mask",
        "db_hard_mask": "Hard mask",
        "no_taxid_expansion": "Without descendants",
    },
    "PSI-BLAST": {"num_iterations": "Rounds", "inclusion_ethresh": "Inclusion E-value", "pseudocount": "Pseudocounts"},
    "Seeding": {
        "task": "Task",
        "word_size": "Word size",
        "threshold": "Word threshold",
        "window_size": "Two-hit window",
        "template_type": "Template type",
        "template_length": "Template length",
        "xdrop_ungap": "X-drop, ungapped",
        "xdrop_gap": "X-drop, gapped",
        "xdrop_gap_final": "X-drop, final",
        "gap_trigger": "Gap trigger",
        "no_greedy": "No greedy extension",
        "fast": "Fast",
        "faster": "Faster",
        "exhaustive": "Exhaustive",
    },
}
_FIELDS = {field.name: field for field in dataclasses.fields(Settings)}
_LABELS = {"program": "Program"} | {name: label for labels in _GROUPS.values() for name, label in labels.items()}
_LONGEST_VALUE = 10_000
JOB_ID = re.compile("[0-9a-f]{32}")


class Refusal(GpublastError):
    """An error for the client. It names the field at fault: "query", "database", or a setting.

    Its `wording` is the message with the page's labels in the place of the settings' names.
    """

    def __init__(self, message: str, field: str | None = None, status: int = 400, wording: str | None = None) -> None:
        super().__init__(message)
        self.field = field
        self.status = status
        self.wording = wording or message

    def facts(self) -> dict[str, Any]:
        return {"message": str(self), "field": self.field, "wording": self.wording}


class Order(NamedTuple):
    query: str
    database_id: str
    database_name: str
    opened: Database | None  # none if the database of a saved job has changed or gone
    settings: dict[str, Any]

    @classmethod
    def of(cls, query: str, database_id: str, database: Database, settings: dict[str, Any]) -> "Order":
        return cls(query, database_id, database.name, database, settings)

    @property
    def database(self) -> Database:
        if self.opened is None:
            raise Refusal("the database of this search has changed or gone", "database", 410)
        return self.opened

    def command(self, program: str) -> str:
        """Return the command line that makes the same report, given the query as a file."""
        words = ["gpublast", "search", "--db", self.database_name, "--query", "query.fa"]
        for name, value in ({"program": program} | self.settings).items():
            if value is not False:
                words += [flag_of(name), *([] if value is True else [str(value).removesuffix(".0")])]
        return shlex.join([*words, "--outfmt", "html", "--out", "report.html"])


def read_order(body: bytes, shelf: dict[str, Database]) -> tuple[Order, str | None]:
    """Also return the id that the client has chosen for the job, if any."""
    try:
        given = json.loads(body)
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise Refusal('the body must be a JSON object, such as {"query": "MKV...", "database": "swissprot"}')
    if unknown := given.keys() - {"query", "database", "settings", "id"}:
        raise Refusal(f"there is no field {min(unknown)!r}; there are query, database, settings and id")
    query = given.get("query")
    name = given.get("database")
    job = given.get("id")
    if job is not None and not (isinstance(job, str) and JOB_ID.fullmatch(job)):
        raise Refusal("id must be 32 random hexadecimal digits, in lower case")
    if not isinstance(query, str):
        raise Refusal("query must be a sequence, or FASTA or FASTQ text", "query")
    if name is None and len(shelf) == 1:
        (name,) = shelf
    if not isinstance(name, str) or name not in shelf:
        raise Refusal(f"database must be one of {', '.join(shelf)}", "database")
    settings = read_settings(given.get("settings", {}))
    return Order.of(query.encode(errors="replace").decode(), name, shelf[name], settings), job


def read_settings(given: object) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise Refusal('settings must be an object, such as {"evalue": 1e-5}')
    try:
        return {name: _value(name, value) for name, value in given.items() if value is not None}
    except SettingError as error:
        raise refusal_of(error, given) from None


def _value(name: str, value: object) -> object:
    """Check a client's value for a setting, and convert it. Numbers may come as text, as they do from a form."""
    if name not in _LABELS:
        raise Refusal(f"{name} is not for clients to set" if name in _FIELDS else f"there is no setting {name!r}", name)
    kind = _FIELDS[name].metadata["kind"]
    if not isinstance(value, str | int | float) or len(str(value)) > _LONGEST_VALUE:
        raise SettingError(f"`{name}` must be a number, a short text, true or false")
    if kind is bool:
        if not isinstance(value, bool):
            raise SettingError(f"`{name}` must be true or false")
        return value
    if name == "matrix" and str(value).upper() not in built_in_names():
        raise SettingError(f"`matrix` must be one of {', '.join(built_in_names())}")
    try:
        return kind(str(value).lower() if isinstance(value, bool) else str(value))
    except ValueError:
        raise SettingError(f"`{name}` must be a {'whole ' * (kind is int)}number, not {value!r}") from None


def refusal_of(error: SettingError, given: Collection[str]) -> Refusal:
    """Blame the first setting that the message names and the client gave, or else the first that it names."""
    named = [name for name in re.findall(r"`(\w+)`", error.args[0]) if name in _LABELS]
    if "has no published statistics" in error.args[0]:  # it names the matrix by its value alone
        named = ["matrix"]
    field = next(filter(given.__contains__, named), next(iter(named), None))
    wording = spelled(error, lambda name: f"\u201c{_LABELS.get(name, name)}\u201d")
    return Refusal(str(error), field, wording=wording)


def described() -> list[dict[str, Any]]:
    """Describe each offered setting for the page. A choice is a value, its label, and perhaps its one program."""
    codes = [[number, f"{number} {name}"] for number, name in code_names().items()]
    modes = ["none", "rescale the matrix", "adjust it where that helps", "adjust it always"]
    choices: dict[str, list[Any]] = {
        "program": [[name, name] for name in PROGRAMS],
        "task": [[task, task, program] for program in programs_taking("task") for task in PROGRAMS[program].task_names],
        "matrix": [[name, name] for name in published_names()],
        "comp_based_stats": [[number, f"{number}: {mode}"] for number, mode in enumerate(modes)],
        "strand": [[name, name] for name in STRANDS],
        "template_type": [[name, name] for name in TEMPLATE_TYPES],
        **dict.fromkeys(("query_gencode", "db_gencode"), codes),
        **{name: [["true", "yes"], ["false", "no"]] for name in ("soft_masking", "sum_stats")},
    }
    return [
        {
            "name": name,
            "label": label,
            "group": group,
            "type": _FIELDS[name].metadata["kind"].__name__,
            "help": help_for(_FIELDS[name]).partition(" Without gaps, also")[0],
            "programs": programs_taking(name),
            "choices": choices.get(name),
        }
        for group, labels in ({"": {"program": "Program"}} | _GROUPS).items()
        for name, label in labels.items()
    ]
