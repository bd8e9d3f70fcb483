"""The searches as BLAST+ spells them, with the flags that `gpublast search` does not have."""

from typing import Annotated, Any

from gpublast.cli.commands.search import run_search
from gpublast.cli.options import Option
from gpublast.errors import SettingError


def blast_search(
    mt_mode: Annotated[int | None, Option(help="0, 1 or 2. It changes neither the results nor the speed.")] = None,
    html: Annotated[bool, Option(help="Write the HTML report in place of the pairwise text.")] = False,
    **options: Any,
) -> None:
    if html and (options["lca"] or options["outfmt"].strip() not in ("0", "html")):
        other = "lca" if options["lca"] else "outfmt"
        raise SettingError(f"`html` is a format of its own, so it does not go with `{other}`")
    if html:
        options["outfmt"] = "html"
    if mt_mode not in (None, 0, 1, 2):
        raise SettingError(f"`mt_mode` must be 0, 1 or 2, not {mt_mode}")
    if all(options[sign + name] is None for sign in ("", "negative_") for name in ("taxids", "taxidlist")):
        options["no_taxid_expansion"] = False  # there is nothing to expand, and BLAST+ does not mind
    run_search(as_blast=True, **options)
