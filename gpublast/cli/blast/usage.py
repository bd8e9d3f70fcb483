"""The help of BLAST+'s commands, laid out as BLAST+ does it, because some pipelines read it."""

import textwrap

from gpublast.blast.programs.registry import PROGRAMS
from gpublast.cli.blast import identity
from gpublast.cli.blast.spellings import Flag, Spelling, shown_flags
from gpublast.cli.options import REQUIRED


def short_help(spelling: Spelling) -> str:
    return "\n".join([*_opening(spelling), "-help explains each flag."])


def long_help(spelling: Spelling) -> str:
    lines = [*_opening(spelling), "ARGUMENTS"]
    for name, flag in _in_order(spelling):
        if flag.heading and f" *** {flag.heading}" not in lines:
            lines += ["", f" *** {flag.heading}"]
        text = explanation(spelling, name, flag)
        if (default := default_of(spelling, name)) and default is not REQUIRED:
            text += f" Default: {default}."
        lines.append(" ".join(["", flag.spelling, *[f"<{_kind(spelling, name, flag)}>"] * flag.words]))
        lines += textwrap.wrap(text, 100, initial_indent="   ", subsequent_indent="   ")
    return "\n".join(lines)


def _kind(spelling: Spelling, name: str, flag: Flag) -> str:
    if name == "task":  # SequenceServer fills its menu of tasks from this line
        return f"String, Permissible values: {' '.join(map(repr, sorted(PROGRAMS[spelling.name].task_names)))} "
    return type_name(flag)


def type_name(flag: Flag) -> str:
    return {int: "Integer", float: "Real"}.get(flag.kind, "String")


def _in_order(spelling: Spelling) -> list[tuple[str, Flag]]:
    """The flags that have no heading come first."""
    return sorted(shown_flags(spelling).items(), key=lambda item: item[1].heading is not None)


def _opening(spelling: Spelling) -> list[str]:
    flags = (flag.spelling + "\xa0value" * flag.words for _, flag in _in_order(spelling))
    questions = identity.QUESTIONS if spelling.name in identity.MASKERS else ("-h", "-help", "-version")  # as in BLAST+
    usage = " ".join([spelling.name, *(f"[{flag}]" for flag in (*questions[:2], *flags, *questions[2:]))])
    usage = textwrap.fill(usage, 78, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
    return ["USAGE", usage.replace("\xa0", " "), "", "DESCRIPTION", f"   {identity.description(spelling.name)}", ""]


def default_of(spelling: Spelling, name: str) -> object:
    """Only our own spelling of makeblastdb guesses the type."""
    return REQUIRED if name == "type" else spelling.defaults.get(name, spelling.flags[name].default)


def explanation(spelling: Spelling, name: str, flag: Flag) -> str:
    """Return our own command's help for the flag, unless this spelling has other values."""
    if name == "task":
        tasks = PROGRAMS[spelling.name].task_names
        return f"The task, which is a set of defaults: {', '.join(tasks)}. Default: {tasks[0]}."
    if name == "type":
        return "The type of the sequences: prot or nucl."
    if name == "threads" and spelling.name in PROGRAMS:
        return "Run on N threads."
    if name == "input_type":
        return "The type of the input: fasta, blastdb, or Seq-entries in asn1_txt or asn1_bin."
    return flag.help
