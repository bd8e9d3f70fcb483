"""The columns that name a subject's taxa, as BLAST+ prints them, and its lineage."""

from collections.abc import Callable, Sequence

from gpublast.blast.results import ResultBlock
from gpublast.db.store import Store
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.formats.fields.names import subject_deflines
from gpublast.formats.tabular.texts import REMEMBERED_CELLS, SubjectTexts, Texts, as_texts
from gpublast.output import as_cell
from gpublast.seqio.deflines import Defline, first_taxid, own_taxids

_UNKNOWN = "N/A"
_NO_TAXIDS = "the subjects that were found have no taxids; format the database with --taxid-map"
_Cell = Callable[[Taxonomy, Sequence[Defline]], str]


def _all(deflines: Sequence[Defline]) -> list[int]:
    return sorted({taxid for each in deflines for taxid in own_taxids(each)})


def _name(field: str) -> _Cell:
    return lambda taxonomy, deflines: getattr(taxonomy.names(first_taxid(deflines)), field, "")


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
    return taxonomy.spelled(taxonomy.needed_tree("slineage").lineage(first_taxid(deflines)))


TAXON_COLUMNS: dict[str, tuple[str, _Cell]] = {
    "staxid": ("subject tax id", lambda _, deflines: str(first_taxid(deflines) or "")),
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


class TaxonCells:
    """A column's cells. Many subjects have the same taxids, so a cell is made once for each spelling of those.

    `has_taxids` says that the table has `staxids` too.
    """

    def __init__(self, name: str, store: Store, has_taxids: bool = False, quote: Callable[[str], str] = str) -> None:
        self._name = name
        self._taxonomy = store.taxonomy
        self._quote = quote
        self._cell = _BESIDE_TAXIDS[name] if has_taxids and name in _BESIDE_TAXIDS else TAXON_COLUMNS[name][1]
        self._taxids = SubjectTexts(lambda numbers: map(_spelled, subject_deflines(store, numbers)), _spelled)
        self._known: dict[bytes, str] = {}
        self._cell(self._taxonomy, [Defline((), "")])  # so that a missing file is reported before the search

    def __call__(self, block: ResultBlock) -> Texts:
        if len(self._known) > REMEMBERED_CELLS:
            self._known.clear()
        data, starts, ends = self._taxids.of(block)
        keys = list(map(data.__getitem__, map(slice, starts.tolist(), ends.tolist())))
        self._known.update((key, self._text(_parsed(key))) for key in keys if key not in self._known)
        if not any(first_taxid(_parsed(key)) for key in dict.fromkeys(keys)):
            self._taxonomy.warn_once(_NO_TAXIDS)
        return as_texts(map(self._known.__getitem__, keys), block.subjects[1])

    def _text(self, deflines: Sequence[Defline]) -> str:
        name = self._name
        text = self._cell(self._taxonomy, deflines)
        is_absent = not text and (
            name == "sblastname" or (name in ("ssciname", "scomname") and not first_taxid(deflines))
        )
        return _UNKNOWN if is_absent else self._quote(text or _UNKNOWN)


def _spelled(deflines: Sequence[Defline]) -> str:
    return " ".join([",".join(map(str, (each.taxid, *each.leaf_taxids))) for each in deflines])


def _parsed(spelled: bytes) -> list[Defline]:
    """Return deflines that have only the taxids that `_spelled` gave."""
    lists = (map(int, part.split(b",")) for part in spelled.split())
    return [Defline((), "", taxid, tuple(leaves)) for taxid, *leaves in lists]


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
