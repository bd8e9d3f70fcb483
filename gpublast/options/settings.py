"""All the settings of a search, and the rules by which they go together.

Each is declared once, with its Python keyword, BLAST+'s flag for it, its help and its reader. Those of the report and
of the machine are declared here, and the others in `search_settings.py` and `alignment_settings.py`.
"""

import dataclasses
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpublast.errors import SettingError
from gpublast.options import values
from gpublast.options.alignment_settings import AlignmentSettings
from gpublast.options.declaring import parse_value, setting
from gpublast.options.search_settings import SearchSettings

BLAST_VERSION = "2.17.0+"  # the release whose answers gpublast gives; parsers of its reports go by this
DEFAULT_LIMIT = 1000  # places that are listed for a pattern
_LISTS = ("taxids", "taxidlist", "seqidlist", "gilist", "ipglist")
SUBJECT_FILTERS = [sign + kind for kind in _LISTS for sign in ("", "negative_")]
DATABASE_MASKS = ("db_soft_mask", "db_hard_mask")
_CHANGE_NO_RESULT = ("threads", "backend", "devices", "use_index", "max_memory", "scheduler", "shard")


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings(AlignmentSettings, SearchSettings):
    """The settings of a search. One that is `None` takes BLAST+'s default for the program, task and matrix."""

    num_descriptions: int | None = setting(
        "-num_descriptions", int, "List at most N subjects in formats 0 to 4. The default is 500.", heading="The report"
    )
    num_alignments: int | None = setting(
        "-num_alignments", int, "Show the alignments of at most N subjects. The default in formats 0 to 4 is 250."
    )
    line_length: int | None = setting(
        "-line_length", int, "Put N aligned letters on each line of formats 0 to 4. The default is 60.", 1
    )
    show_gis: bool = setting("-show_gis", bool, "Show the gi numbers of parsed ids in formats 0 to 4.")
    sorthits: int | None = setting(
        "-sorthits",
        int,
        "Order the subjects in formats 0 to 4 by E-value (0), best score (1), total score (2), identity (3) or "
        "coverage of the query (4), and list all five.",
        high=4,
    )
    sorthsps: int | None = setting(
        "-sorthsps",
        int,
        "Order a subject's HSPs in format 0 by E-value (0), score (1), start in the query (2), identity (3) or start "
        "in the subject (4).",
        high=4,
    )
    parse_deflines: bool = setting("-parse_deflines", bool, "Report the queries and a subject file by their Seq-ids.")
    min_consensus: float | None = setting(
        None,
        float,
        "In the formats consensus, kraken and krona, the share of a query's best subjects that must agree on its "
        "taxon: above 0.5, and up to 1. The default is 0.8.",
        0.5,
        1,
    )
    consensus_top: float | None = setting(
        None,
        float,
        "In those formats, the best subjects are those within this percentage of the best bit score. The default is "
        "twice the percentage by which the best hit differs from the query, but from 1 to 20.",
        high=100,
    )

    threads: int | None = setting(
        "-num_threads",
        int,
        "Run on N threads. The default is all the cores that this process may use.",
        1,
        4096,
        heading="Threads, memory and clusters",
    )
    max_memory: str | int | None = setting(
        None,
        str,
        "Use at most this much memory, such as 2G. The default is 80% of what this process is allowed.",
        read=values.read_memory,
    )
    backend: str | None = setting(
        None,
        str,
        "Where to compute: cpu, cuda, emulated, or auto, which uses any GPUs for a large job. The default is "
        "GPUBLAST_BACKEND, or else auto.",
        read=values.read_backend,
    )
    devices: str | int | Sequence[int] | None = setting(
        None,
        str,
        "The numbers of the GPUs to use, such as 0,2. The default is GPUBLAST_DEVICES, or else all that are visible.",
        read=values.read_devices,
    )
    scheduler: str | None = setting(
        None, str, "Run on the Dask cluster with this address or scheduler file. Give local or slurm to start one."
    )
    shard: str | tuple[int, int] | None = setting(
        None,
        str,
        "Search only the I-th of N shares of the queries, such as 2/8. 'gpublast merge' joins the outputs.",
        read=values.read_shard,
    )
    use_index: str = setting(
        None,
        str,
        "Seed from the q-gram index: auto, always or never. The output is the same.",
        default="auto",
        read=values.one_of("auto", "always", "never"),
    )

    def __post_init__(self) -> None:
        if isinstance(self.matrix, os.PathLike):
            object.__setattr__(self, "matrix", os.fspath(self.matrix))
        parsed = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not field.default:
                typed = parse_value(field, value)
                if field.default is None or typed != field.default:
                    parsed[field.name] = typed
        object.__setattr__(self, "_parsed", parsed)
        _check_hit_saving(self)
        _check_subjects(self)
        if len(ways := [name for name in ("fast", "faster", "exhaustive") if getattr(self, name)]) > 1:
            raise SettingError(f"give `{ways[0]}` or `{ways[1]}`, not both")
        if self.min_consensus == 0.5:
            raise SettingError("`min_consensus` must be above 0.5, so that only one taxon can have that share")
        if self.query_loc is not None and (self.in_msa or self.in_pssm):
            raise SettingError("`query_loc` does not go with `in_msa` or `in_pssm`")
        if self.shard is not None and (self.in_msa or self.in_pssm):
            raise SettingError("`shard` shares out queries, and a search from `in_msa` or `in_pssm` has only one")

    def __repr__(self) -> str:
        """Show only the settings that are not at their defaults."""
        return f"Settings({', '.join(f'{name}={getattr(self, name)!r}' for name in parsed_values(self))})"


def parsed_values(settings: Settings) -> Mapping[str, Any]:
    """Return the typed value of each setting that was given. The values were parsed when `settings` was made."""
    parsed: Mapping[str, Any] = vars(settings)["_parsed"]
    return parsed


def _check_hit_saving(settings: Settings) -> None:
    if settings.evalue == 0:
        raise SettingError("`evalue` must be above 0")
    for name in ("best_hit_overhang", "best_hit_score_edge"):
        if getattr(settings, name) in (0, 0.5):
            raise SettingError(f"`{name}` must be above 0 and below 0.5")
        if getattr(settings, name) and settings.culling_limit:
            raise SettingError(f"give `culling_limit` or `{name}`, not both")
    for limit in ("top", "max_targets"):
        for other in ("max_targets", "num_descriptions", "num_alignments"):
            if limit != other and getattr(settings, limit) is not None and getattr(settings, other) is not None:
                raise SettingError(f"give `{limit}` or `{other}`, not both")


def _check_subjects(settings: Settings) -> None:
    filters = [name for name in SUBJECT_FILTERS if getattr(settings, name) is not None]
    if len(filters) > 1:
        raise SettingError(f"give `{filters[0]}` or `{filters[1]}`, not both")
    if filters and settings.subject is not None:
        raise SettingError(f"`{filters[0]}` chooses from a database, so it does not go with `subject`")
    if settings.no_taxid_expansion and not any("taxid" in name for name in filters):
        raise SettingError("`no_taxid_expansion` needs `taxids`, `taxidlist` or one of their negatives")
    masks = [name for name in DATABASE_MASKS if getattr(settings, name) is not None]
    if len(masks) > 1:
        raise SettingError("give `db_soft_mask` or `db_hard_mask`, not both")
    if masks and settings.subject is not None:
        raise SettingError(f"`{masks[0]}` needs a database; mask a `subject` file with `lcase_masking`")
    if settings.subject_loc is not None and settings.subject is None:
        raise SettingError("`subject_loc` needs `subject`")


def deciding_fields(settings: Settings) -> list[dataclasses.Field[Any]]:
    """List the settings that were given and may change a result, apart from the program."""
    names = parsed_values(settings).keys() - {*_CHANGE_NO_RESULT, "program"}
    return [field for field in dataclasses.fields(settings) if field.name in names]


def input_files(settings: Settings) -> list[Path]:
    """List the files that the settings name and that a search reads."""
    fields = (field for field in dataclasses.fields(settings) if field.metadata["kind"] is Path)
    paths = (getattr(settings, field.name) for field in fields if not field.name.startswith("out_"))
    return [Path(path) for path in paths if path]


def refuse_unknown(names: Collection[str]) -> None:
    """Refuse a name that is not a setting, and suggest the setting that is nearest by our name or by BLAST+'s."""
    fields = dataclasses.fields(Settings)
    if unknown := set(names) - {field.name for field in fields}:
        import difflib

        ours = {
            name.lstrip("-"): field.name for field in fields for name in (field.name, field.metadata["blast"] or "")
        }
        hints = (f"; did you mean {ours[near]!r}?" for near in difflib.get_close_matches(min(unknown), ours, 1))
        raise SettingError(f"there is no setting {min(unknown)!r}{''.join(hints)}")
