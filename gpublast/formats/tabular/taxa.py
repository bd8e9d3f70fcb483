"""The columns that name a subject's taxa, as BLAST+ prints them, and its lineage."""

from collections.abc import Callable, Iterator, Sequence

from gpublast.blast.results import ResultBlock
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.formats.fields.names import subject_deflines
from gpublast.output import as_cell
from gpublast.seqio.deflines import Defline, own_taxids

_UNKNOWN = "N/A"
_Cell = Callable[[Taxonomy, Sequence[Defline]], str]


def _first(deflines: Sequence[Defline]) -> int:
    return next((each.taxid for each in deflines if each.taxid), 0)


def _all(deflines: Sequence[Defline]) -> list[int]:
    return sorted({taxid for each in deflines for taxid in own_taxids(each)})


def _name(field: str) -> _Cell:
    return lambda taxonomy, deflines: getattr(taxonomy.names(_first(deflines)), field, "")


def _each_name(field: str, keeps_places: bool = False) -> _Cell:

    def cell(taxonomy: Taxonomy, deflines: Sequence[Defline]) -> str:
        taxa = map(taxonomy.names, _all(deflines))
        return ";".join(getattr(names, field, _UNKNOWN) for names in taxa if names or keeps_places)

    return cell


def _distinct_names(field: str) -> _Cell:
    return lambda taxonomy, deflines: ";".join(
        sorted({getattr(taxonomy.names(taxid), field, "") for taxid in _all(deflines)} - {""})
    )


def _lineage(taxonomy: Taxonomy, deflines: Sequence[Defline]) -> str:
    return taxonomy.spelled(taxonomy.needed_tree("slineage").lineage(_first(deflines)))


TAXON_COLUMNS: dict[str, tuple[str, _Cell]] = {
    "staxid": ("subject tax id", lambda _, deflines: str(_first(deflines) or "")),
    "staxids": ("subject tax ids", lambda _, deflines: ";".join(map(str, _all(deflines)))),
    "ssciname": ("subject sci name", _name("scientific")),
    "sscinames": ("subject sci names", _each_name("scientific")),
    "scomname": ("subject com names", _name("common")),
    "scomnames": ("subject com names", _each_name("common")),
    "sblastname": ("subject blast name", _name("blast")),
    "sblastnames": ("subject blast names", _distinct_names("blast")),
    "sskingdom": ("subject super kingdom", _name("kingdom")),
    "sskingdoms": ("subject super kingdoms", _distinct_names("kingdom")),
    "slineage": ("subject lineage", _lineage),
}
# An unknown taxon keeps its place only where `staxids` is there to be lined up with.
_BESIDE_TAXIDS = {"sscinames": _each_name("scientific", True), "scomnames": _each_name("common", True)}


def expect_column(name: str, taxonomy: Taxonomy) -> None:
    """Open the files that a column needs, so that a missing one is reported before the search."""
    TAXON_COLUMNS[name][1](taxonomy, [Defline((), "")])


def taxon_texts(name: str, has_taxids: bool, quote: Callable[[str], str], block: ResultBlock) -> Iterator[str]:
    """Yield a column's cell for each of a block's subjects. `has_taxids` says that the table has `staxids` too."""
    taxonomy = block.store.taxonomy
    cell = _BESIDE_TAXIDS[name] if has_taxids and name in _BESIDE_TAXIDS else TAXON_COLUMNS[name][1]
    has_any = False
    for deflines in subject_deflines(block.store, block.subjects[0]):
        has_any = has_any or bool(_first(deflines))
        text = cell(taxonomy, deflines)
        is_absent = not text and (name == "sblastname" or (name in ("ssciname", "scomname") and not _first(deflines)))
        yield _UNKNOWN if is_absent else quote(text or _UNKNOWN)
    if not has_any:
        taxonomy.warn_once("the subjects that were found have no taxids; format the database with --taxid-map")


def is_quoted(name: str, delimiter: str) -> bool:
    """Names of taxa often hold commas, so CSV has them in quotes."""
    return delimiter == "," and name.removesuffix("s") in ("ssciname", "scomname", "sblastname")


def quoted_as_blast(text: str) -> str:
    """BLAST+ escapes with backslashes, which readers of CSV do not expect."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


def quoted_as_csv(text: str) -> str:
    cell = as_cell(text, ",")
    return cell if cell.startswith('"') else f'"{cell}"'
