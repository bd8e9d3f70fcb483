"""Formats 13 and 14: each query's tree of facts in a file of its own, and an index of those files as the report.

The writers give one text, so journals and shards treat it like any other. Their finishers cut it into the files.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from gpublast.errors import SettingError
from gpublast.formats.finisher import Finisher
from gpublast.formats.xml_json.facts import Facts
from gpublast.formats.xml_json.markup import json_value, xml_value
from gpublast.formats.xml_json.xml2_json import XML_NAMESPACES, XML_SCHEMA, TreeWriter, json_text, xml_text
from gpublast.output import open_output, target_of

_NEW_FILE = "\f"  # neither syntax lets a user's text hold this character


class _FileCutter(Finisher):
    """Writes NAME_1.json and so on beside the report, and then their index as the report."""

    has_side_files = True
    suffix: str

    def __init__(self, file: TextIO, path: Path, inputs: Iterable[Path]) -> None:
        super().__init__(file)
        self._path = path
        self._inputs = list(inputs)
        self._count = 0
        self._open = contextlib.ExitStack()
        self._current = file

    @classmethod
    def onto(cls, file: TextIO, path: Path | None, inputs: Iterable[Path]) -> Finisher:
        if path is None or target_of(path, "out", ()) is None:
            raise SettingError("this `outfmt` writes a file for each query, so it needs `out` to name a file")
        return cls(file, path, inputs)

    def write(self, text: str) -> None:
        rest, *starts = text.split(_NEW_FILE)
        self._current.write(rest)
        for start in starts:
            self._open.close()
            self._count += 1
            path = self._path.with_name(f"{self._stem(self.suffix)}_{self._count}{self.suffix}")
            self._current = self._open.enter_context(open_output(path, "out", self._inputs))
            self._current.write(start)

    def close(self) -> None:
        self._open.close()
        stem = self._stem(".xml")  # for JSON too, so BLAST+'s index of hits.json lists hits.json_1.json
        self._file.writelines(self._index(f"{stem}_{number + 1}{self.suffix}" for number in range(self._count)))

    def _stem(self, suffix: str) -> str:
        return self._path.stem if self._path.suffix.lower() == suffix else self._path.name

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
