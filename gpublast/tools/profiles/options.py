"""makeprofiledb's flags."""

from dataclasses import dataclass
from pathlib import Path

from gpublast.db.profiles.writing import Scoring


@dataclass(frozen=True, kw_only=True)
class ProfileOptions:
    kind: str  # rps, cobalt or delta
    title: str
    is_binary: bool  # whether the PSSMs must be in binary ASN.1
    threshold: float
    forces_threshold: bool  # on the PSSMs that have their own
    scoring: Scoring  # for what a volume's first PSSM leaves open
    version: int
    volume_size: int  # the most profiles in a volume
    parse_seqids: bool
    least_observations: float
    excludes_invalid: bool
    taxid: int | None
    taxid_map: Path | None
