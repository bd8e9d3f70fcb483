"""Where PSSMs go: each to a numbered file, or else the last one to the file that was named."""

import logging
import os
from pathlib import Path
from typing import NamedTuple

from gpublast.blast.pssm.checkpoint import checkpoint_text
from gpublast.blast.pssm.pssm import Pssm, Scorer
from gpublast.blast.pssm.table import Laws, table_text
from gpublast.errors import SettingError
from gpublast.options.groups import PsiOptions
from gpublast.output import open_output, target_of

_log = logging.getLogger("gpublast")


class Saved(NamedTuple):
    pssm: Pssm
    laws: Laws  # of the search whose hits made it


class Saver:
    def __init__(self, options: PsiOptions, scorer: Scorer, inputs: list[Path]) -> None:
        named = {name: getattr(options, name) for name in ("out_pssm", "out_ascii_pssm")}
        self._paths = {name: Path(path) for name, path in named.items() if path is not None}
        self._scorer = scorer
        self._is_each = options.save_each_pssm
        self.count = 0
        self._inputs = inputs
        for name in ("save_pssm_after_last_round", "save_each_pssm"):
            if getattr(options, name) and not self._paths:
                raise SettingError(f"`{name}` needs `out_pssm` or `out_ascii_pssm`")
        if len({path.resolve() for path in self._paths.values()}) < len(self._paths):
            raise SettingError("`out_pssm` and `out_ascii_pssm` name the same file")
        for name, path in self._paths.items():  # before a long search, and not after it
            target_of(path, name, inputs)
            if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
                raise SettingError(f"`{name}`: cannot write {path}")

    def wanted(self, made: list[Saved]) -> list[Saved]:
        """Return the PSSMs that a later one would not overwrite at once."""
        return made if self._is_each else made[-1:] * bool(self._paths)

    def save(self, saved: Saved) -> None:
        self.count += 1
        for name, path in self._paths.items():
            with open_output(Path(f"{path}.{self.count}") if self._is_each else path, name, self._inputs) as file:
                if name == "out_pssm":
                    file.write(checkpoint_text(saved.pssm, self._scorer, "out_ascii_pssm" in self._paths))
                else:
                    file.write(table_text(*saved))

    def finish(self) -> None:
        if self._paths and not self.count:
            _log.warning("no PSSM was saved: one is made only from hits, for a next round or on request after the last")
