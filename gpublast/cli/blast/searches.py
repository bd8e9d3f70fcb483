"""The searches as BLAST+ spells them, with the flags that `gpublast search` does not have."""

import logging
from pathlib import Path
from typing import Annotated, Any

from gpublast.cli.commands.search import run_search
from gpublast.cli.options import Option
from gpublast.errors import BLAST_WARNS_TOO, SettingError
from gpublast.options.values import read_truth

Html = Annotated[bool, Option(help="Write the HTML report in place of the pairwise text.")]


def with_html(outfmt: str, is_lca: bool = False) -> str:
    """Return the format of a command that has `html`."""
    if is_lca or outfmt.strip() not in ("0", "html"):
        raise SettingError(f"`html` is a format of its own, so it does not go with `{'lca' if is_lca else 'outfmt'}`")
    return "html"


def blastn_search(
    megablast_index: Annotated[str | None, Option(help="true or false. makembindex's files are never read.")] = None,
    index_name: Annotated[str | None, Option(help="The name of such files. It changes nothing.")] = None,
    **options: Any,
) -> None:
    if megablast_index is not None and read_truth("megablast_index", megablast_index):
        message = "%s is not read; 'gpublast index' makes an index that is"
        name = index_name or "makembindex's index"
        logging.getLogger("gpublast").warning(message, name, extra=BLAST_WARNS_TOO)  # as it does if it has no index
    blast_search(**options)


def blast_search(
    mt_mode: Annotated[int | None, Option(help="0, 1 or 2. It changes neither the results nor the speed.")] = None,
    html: Html = False,
    import_search_strategy: Annotated[
        Path | None,
        Option(help="Take the queries, the subjects and the settings from this file, where no flag gives them."),
    ] = None,
    export_search_strategy: Annotated[
        Path | None, Option(help="Save the queries, the subjects and the settings in this file.")
    ] = None,
    **options: Any,
) -> None:
    if html:
        options["outfmt"] = with_html(options["outfmt"], options["lca"])
    if mt_mode not in (None, 0, 1, 2):
        raise SettingError(f"`mt_mode` must be 0, 1 or 2, not {mt_mode}")
    if all(options[sign + name] is None for sign in ("", "negative_") for name in ("taxids", "taxidlist")):
        options["no_taxid_expansion"] = False  # there is nothing to expand, and BLAST+ does not mind
    if export_search_strategy and options["shard"]:
        raise SettingError("`export_search_strategy` saves a whole search, so it does not go with `shard`")
    if import_search_strategy is None:
        run_search(as_blast=True, strategy=export_search_strategy, **options)
        return
    if export_search_strategy:
        raise SettingError("give `import_search_strategy` or `export_search_strategy`, not both")
    from gpublast.jobs.imported_search import imported

    with imported(import_search_strategy, options) as with_saved:
        run_search(as_blast=True, other_inputs=[import_search_strategy], **with_saved)
