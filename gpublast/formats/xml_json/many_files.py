"""Formats 13 and 14: each query's tree of facts in a file of its own, and an index of those files as the report.

The writers give one text, so journals and shards treat it like any other. Their finishers cut it into the files.
"""

import contextlib
import errno
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from gpublast.disk import draft_of, inherit_permissions
from gpublast.errors import SettingError
from gpublast.formats.finisher import Finisher
from gpublast.formats.xml_json.facts import Facts
from gpublast.formats.xml_json.markup import json_value, xml_value
from gpublast.formats.xml_json.xml2_json import XML_NAMESPACES, XML_SCHEMA, TreeWriter, json_text, xml_text
from gpublast.output import as_text, target_of

_NEW_FILE = "\f"  # neither syntax lets a user's text hold this character
_NUMBERED = re.compile(r"_([1-9][0-9]*)\.[a-z]+$")


class _FileCutter(Finisher):
    """Writes NAME_1.json and so on beside the report, and then their index as the report.

    The files are drafts until all of them are whole, so a failure leaves an older set as it was.
    """

    suffix: str

    def __init__(self, file: TextIO, path: Path, inputs: Iterable[Path]) -> None:
        super().__init__(file)
        self._path = path
        self._inputs = list(inputs)
        self._count = 0
        self._open = contextlib.ExitStack()
        self._current = file

    @classmethod
    def side_file(cls, path: Path, number: int) -> Path:
        return path.with_name(f"{_stem(path, cls.suffix)}_{number}{cls.suffix}")

    @classmethod
    def refuse_replacing(cls, path: Path, others: Iterable[Path]) -> None:
        for other in others:
            numbered = _NUMBERED.search(other.name)
            if numbered and cls.side_file(path, int(numbered[1])).resolve() == other.resolve():
                raise SettingError(f"the report {path} has a file for each query, and one would overwrite {other}")

    @classmethod
    @contextlib.contextmanager
    def onto(cls, file: TextIO, path: Path | None, inputs: Iterable[Path]) -> Iterator[Finisher]:
        if path is None or target_of(path, "out", ()) is None:
            raise SettingError("this `outfmt` writes a file for each query, so it needs `out` to name a file")
        cutter = cls(file, path, inputs)
        try:
            with cutter._open:
                yield cutter
            for target in cutter._targets():
                draft_of(target).replace(target)
        except BaseException:
            for target in cutter._targets():
                with contextlib.suppress(OSError):
                    draft_of(target).unlink()
            raise

    def write(self, text: str) -> None:
        rest, *starts = text.split(_NEW_FILE)
        self._current.write(rest)
        for start in starts:
            self._start_file()
            self._current.write(start)

    def close(self) -> None:
        self._open.close()
        stem = _stem(self._path, ".xml")  # for JSON too, so BLAST+'s index of hits.json lists hits.json_1.json
        if self._count:
            self._file.writelines(self._index(f"{stem}_{number + 1}{self.suffix}" for number in range(self._count)))

    def _start_file(self) -> None:
        self._open.close()
        path = self.side_file(self._path, self._count + 1)
        if (target := target_of(path, "out", self._inputs)) is None:
            raise FileExistsError(errno.EEXIST, "it is in the way of a query's file", str(path))
        self._count += 1
        self._current = self._open.enter_context(as_text(draft_of(target).open("wb"), self.suffix))
        inherit_permissions(draft_of(target), target)

    def _targets(self) -> Iterator[Path]:
        return (self.side_file(self._path, number + 1).resolve() for number in range(self._count))

    def _index(self, names: Iterable[str]) -> Iterator[str]:
        raise NotImplementedError


class _JsonCutter(_FileCutter):
    suffix = ".json"

    def _index(self, names: Iterable[str]) -> Iterator[str]:
        yield '{\n\t"BlastJSON": ['
        for number, name in enumerate(names):
            yield f'{"," if number else ""}\n\t\t{{"File": {json_value(name)} }}'
        yield "\n\t]\n}"


class _XmlCutter(_FileCutter):
    suffix = ".xml"

    def _index(self, names: Iterable[str]) -> Iterator[str]:
        yield (
            '<?xml version="1.0"?>\n<BlastXML2\nxmlns="http://www.ncbi.nlm.nih.gov"\n'
            'xmlns:xi="http://www.w3.org/2003/XInclude"\nxmlns:xs="http://www.w3.org/2001/XMLSchema-instance"\n'
            f'xs:schemaLocation="{XML_SCHEMA}">\n'
        )
        for name in names:
            yield f'\t<xi:include href="{xml_value(name)}"/>\n'
        yield "</BlastXML2>\n"


class JsonFilesWriter(TreeWriter):
    """Format 13."""

    finisher = _JsonCutter

    def _spelled(self, tree: Facts) -> Iterator[str]:
        return itertools.chain([_NEW_FILE], json_text({"BlastOutput2": tree}, ""), ["\n"])


class Xml2FilesWriter(TreeWriter):
    """Format 14."""

    finisher = _XmlCutter

    def _spelled(self, tree: Facts) -> Iterator[str]:
        opening = f'{_NEW_FILE}<?xml version="1.0" encoding="US-ASCII"?>\n<BlastOutput2{XML_NAMESPACES}>\n'
        return itertools.chain([opening], xml_text(tree, "  "), ["</BlastOutput2>\n"])


def _stem(path: Path, suffix: str) -> str:
    return path.name[: -len(suffix)] if path.name.lower().endswith(suffix) else path.name
