"""The metadata of our own databases. That of BLAST+'s volumes is compared with its stored output."""

import json
from pathlib import Path

from helpers import PROTEINS


def test_blastdbcmd_lists_the_files_of_a_folder(cli):
    prefix = "-metadata_output_prefix", "gs://bucket"
    assert cli("formatdb", PROTEINS, "--out", "db", "--taxid", 562).code == 0
    facts = json.loads(cli("blastdbcmd", "-db", "db", "-metadata", *prefix).out)
    files = [Path(name.removeprefix("gs://bucket/")) for name in facts["files"]]
    assert sorted(files) == sorted(Path("db.protein.gpdb").iterdir())
    assert facts["bytes-total"] == sum(path.stat().st_size for path in files)
    counts = [facts[f"number-of-{what}"] for what in ("sequences", "letters", "taxids")]
    assert (facts["dbname"], facts["dbtype"], counts) == ("db", "Protein", [300, 71554, 1])
