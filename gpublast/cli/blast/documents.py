"""A command's help and version as XML or JSON, in the shape of BLAST+'s, for the programs that read them."""

import json
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import gpublast
from gpublast.cli.blast import identity
from gpublast.cli.blast.spellings import Spelling, shown_flags
from gpublast.cli.blast.usage import default_of, explanation, type_name
from gpublast.cli.options import REQUIRED
from gpublast.options.settings import BLAST_VERSION


def xml_help(spelling: Spelling) -> str:
    """As in BLAST+, the flags that take a value come first. Those that only gpublast has keep one of their dashes."""
    root = Element("ncbi_application", xmlns="ncbi:application")
    program = SubElement(root, "program", type="regular")
    SubElement(program, "name").text = spelling.name
    SubElement(program, "version").text = identity.own_version(spelling.name).rstrip("+")
    SubElement(program, "description").text = identity.description(spelling.name)
    arguments = SubElement(root, "arguments")
    for name, flag in sorted(shown_flags(spelling).items(), key=lambda item: (not item[1].words, item[1].spelling)):
        default = default_of(spelling, name)
        argument = SubElement(arguments, "key" if flag.words else "flag", name=flag.spelling[1:])
        SubElement(argument, "description").text = explanation(spelling, name, flag)
        if flag.words:
            argument.set("type", type_name(flag))
            SubElement(argument, "synopsis").text = name
        if default is not REQUIRED:
            argument.set("optional", "true")
        if flag.words and default not in (None, REQUIRED):
            SubElement(argument, "default").text = str(default)
    return _as_xml(root)


def json_version(command: str) -> str:
    facts = {
        "appname": command,
        "version_info": _numbers(identity.own_version(command)),
        "component": [],
        "package": {"name": "blast", "version_info": _numbers(BLAST_VERSION)},
        "build_signature": identity.build_signature(),
        "build_info": {"built_as": f"gpublast {gpublast.__version__}"},
    }
    return json.dumps({"ncbi_version": facts}, indent=2)


def xml_version(command: str) -> str:
    root = Element("ncbi_version", xmlns="ncbi:version")
    SubElement(root, "appname").text = command
    SubElement(root, "version_info", _numbers(identity.own_version(command), str))
    SubElement(SubElement(root, "package", name="blast"), "version_info", _numbers(BLAST_VERSION, str))
    SubElement(root, "build_signature").text = identity.build_signature()
    SubElement(SubElement(root, "build_info"), "built_as").text = f"gpublast {gpublast.__version__}"
    return _as_xml(root)


def _numbers(version: str, kind: type = int) -> dict[str, Any]:
    return dict(zip(("major", "minor", "patch_level"), map(kind, version.rstrip("+").split(".")), strict=True))


def _as_xml(root: Element) -> str:
    ElementTree.indent(root, "")
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(root).decode()}'
