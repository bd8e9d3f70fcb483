"""The cases of makeprofiledb, which a script runs with BLAST+ and the tests run with gpublast."""

import copy
from pathlib import Path
from typing import Any

from gpublast.asn1.binary import encode
from gpublast.asn1.text import parse, spell
from gpublast.asn1.values import AsnWord
from helpers import DATA

EXPECTED = DATA / "written/profiles.json"
CASES = [
    "-in plain",
    "-in plain -index false -threshold 11.5 -title Domains",
    "-in plain -blastdb_version 4 -taxid 9",
    "-in cdd",
    "-in cdd -force -threshold 12 -taxid_map taxids",
    "-in cdd -max_smp_vol 2",
    "-in cdd -dbtype cobalt",
    "-in cdd -dbtype delta",
    "-in cdd -dbtype delta -exclude_invalid F -obsr_threshold 2",
    "-in bare",
    "-in bare -scale 1",
    "-in bare -scale 9.5 -matrix PAM70",
    "-in bare -gapopen 9 -gapextend 2",
    "-in mixed",
    "-in binary-old -binary",
    "-in binary-c1 -binary -dbtype cobalt",
]
LENGTH = 42
_LETTERS = 28


def write_inputs(folder: Path) -> None:
    """Write PSSMs that are all made from one checkpoint, and the lists of them that the cases name."""
    checkpoint = _as_dicts(parse((DATA / "p-loop.asn").read_text())[1])
    pssms = {name: copy.deepcopy(checkpoint) for name in ("a", "b", "old", "bare", "c1", "c2", "c3", "c4", "c5")}
    for name, pssm in pssms.items():
        pssm["pssm"]["query"][1]["id"] = [("local", ("str", name))]
        if name.startswith("c"):
            _as_in_cdd(pssm, int(name[1]))
    _with_26_rows(pssms["old"])
    del pssms["bare"]["pssm"]["finalData"], pssms["bare"]["params"]
    for name, pssm in pssms.items():
        (folder / f"{name}.smp").write_text(spell("PssmWithParameters", _as_pairs(pssm)))
    for name in ("old", "c1"):
        (folder / f"{name}.bin").write_bytes(encode("PssmWithParameters", _as_pairs(pssms[name])))
        (folder / f"binary-{name}").write_text(f"{name}.bin")
    lists = {"two": "a b", "plain": "a b old", "cdd": "c1 c2 c3 c4 c5", "bare": "bare", "mixed": "c2 bare"}
    for name, members in lists.items():
        (folder / name).write_text("".join(f"{member}.smp\n" for member in members.split()))
    (folder / "taxids").write_text("gnl|CDD|2 77\n")


def _as_in_cdd(whole: dict[str, Any], number: int) -> None:
    """The first has a threshold of its own, the third too few observations, and the fourth unsound counts."""
    pssm = whole["pssm"]
    pssm["query"][1]["id"] = [("general", [("db", "CDD"), ("tag", ("id", number))])]
    pssm["query"][1]["descr"] = {
        "title": f"cd0000{number}, P-loop, made up" if number < 5 else "made up",
        "org": {"taxname": "made up", "db": [[("db", "taxon"), ("tag", ("id", 500 + number))]]},
    }
    final = pssm["finalData"]
    scores = [max(100 * score + at * number % 97, -32768) for at, score in enumerate(final["scores"])]
    pssm["finalData"] = {"scores": scores, **{name: final[name] for name in ("lambda", "kappa", "h")}}
    pssm["finalData"] |= {"scalingFactor": 100} | ({"wordScoreThreshold": 13.25} if number == 1 else {})
    between = pssm["intermediateData"]
    between["weightedResFreqsPerPos"] = [0.0, 0.25, 0.0, 0.75 - (number == 4) / 4, *[0.0] * (_LETTERS - 4)] * LENGTH
    between["numIndeptObsr"] = [1.5 if number == 3 else 4.5 + at // 10 for at in range(LENGTH)]
    blocks = [[("start", 1), ("stop", 9)], [("start", 20), ("stop", 30 + number)]]
    whole["params"]["constraints"] = {"nblocks": 2, "blocks": blocks, "loops": [], "isDiscontinuous": AsnWord("FALSE")}


def _with_26_rows(whole: dict[str, Any]) -> None:
    pssm = whole["pssm"]
    pssm["numRows"] = 26
    pssm["query"][1]["inst"]["seq-data"] = "ncbieaa", (DATA / "p-loop.fa").read_text().split()[-1]
    pssm["intermediateData"] = {"freqRatios": pssm["intermediateData"]["freqRatios"]}
    for part, name in ((pssm["intermediateData"], "freqRatios"), (pssm["finalData"], "scores")):
        part[name] = [value for at, value in enumerate(part[name]) if at % _LETTERS < 26]


def _as_dicts(value: Any) -> Any:
    if isinstance(value, tuple):
        return value[0], _as_dicts(value[1])
    if isinstance(value, list) and value and isinstance(value[0], tuple):
        return dict(map(_as_dicts, value))
    return value


def _as_pairs(value: Any) -> Any:
    if isinstance(value, tuple):
        return value[0], _as_pairs(value[1])
    return list(map(_as_pairs, value.items())) if isinstance(value, dict) else value
