"""A search's settings as the named options of NCBI's requests, and back.

BLAST+ lists an option where its command line first sets it, so each program has an order of its own.
"""

from collections.abc import Callable, Iterator
from typing import Any

from gpublast.asn1.values import AsnWord, NotationError
from gpublast.blast.plan import Plan
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.formats.xml_json.facts import gap_costs
from gpublast.options.values import TEMPLATE_TYPES, USUAL_DUST, USUAL_SEG, given

Options = dict[str, Any]  # each is a Blast4-value
_Listed = Iterator[tuple[str, Any]]
SEARCH_SPACE = "EffectiveSearchSpace"
_LONGEST_PLAIN_WORD = 4  # a longer word of a protein has a threshold of its own
_SEG = ("SegFilteringWindow", "SegFilteringLocut", "SegFilteringHicut")
_DUST = ("DustFilteringLevel", "DustFilteringWindow", "DustFilteringLinker")
_NO_FILTERS = ("DustFiltering", "SegFiltering", "RepeatFiltering", "MaskAtHash")

# The options that are one setting each, with their types.
_PLAIN = {
    "DbLength": ("dbsize", "big-integer"),
    SEARCH_SPACE: ("searchsp", "big-integer"),
    "GapOpeningCost": ("gap_open", "integer"),
    "GapExtensionCost": ("gap_extend", "integer"),
    "GapXDropoff": ("xdrop_gap", "real"),
    "GapXDropoffFinal": ("xdrop_gap_final", "real"),
    "GapTrigger": ("gap_trigger", "real"),
    "WordSize": ("word_size", "integer"),
    "WordThreshold": ("threshold", "integer"),
    "WindowSize": ("window_size", "integer"),
    "MBTemplateLength": ("template_length", "integer"),
    "MatrixName": ("matrix", "string"),
    "MatchReward": ("reward", "integer"),
    "MismatchPenalty": ("penalty", "integer"),
    "UngappedMode": ("ungapped", "boolean"),
    "CompositionBasedStats": ("comp_based_stats", "integer"),
    "SmithWatermanMode": ("use_sw_tback", "boolean"),
    "RepeatFilteringDB": ("filtering_db", "string"),
    "SumStatistics": ("sum_stats", "boolean"),
    "LongestIntronLength": ("max_intron_length", "integer"),
    "MaskAtHash": ("soft_masking", "boolean"),
    "QueryGeneticCode": ("query_gencode", "integer"),
    "DbGeneticCode": ("db_gencode", "integer"),
    "HitlistSize": ("max_targets", "integer"),
    "MaxHspsPerSubject": ("max_hsps", "integer"),
    "PercentIdentity": ("perc_identity", "real"),
    "QueryCovHspPerc": ("qcov_hsp_perc", "real"),
    "Culling": ("culling_limit", "integer"),
    "BestHitOverhang": ("best_hit_overhang", "real"),
    "BestHitScoreEdge": ("best_hit_score_edge", "real"),
    "UseSubjectBestHit": ("subject_besthit", "boolean"),
    "InclusionThreshold": ("inclusion_ethresh", "real"),
    "PseudoCountWeight": ("pseudocount", "integer"),
    "IgnoreMsaMaster": ("ignore_msa_master", "boolean"),
}
_TYPES = {"integer": int, "big-integer": int, "real": float, "string": str, "boolean": bool, "integer-list": list}

# A name in capitals is an option that is always listed, and the others are the groups of `_GROUPS`.
_ORDERS = {
    "blastp": "general filters matrix WordThreshold hsps WindowSize HitlistSize UngappedMode composition",
    "blastn": "general bases filters UngappedMode hsps window HitlistSize",
    "blastx": "general LongestIntronLength filters matrix WordThreshold hsps WindowSize UngappedMode "
    "QueryGeneticCode HitlistSize composition",
    "tblastn": "general DbGeneticCode UngappedMode LongestIntronLength filters matrix WordThreshold hsps WindowSize "
    "HitlistSize composition",
    "tblastx": "general LongestIntronLength filters matrix WordThreshold hsps WindowSize QueryGeneticCode "
    "DbGeneticCode HitlistSize",
    "psiblast": "InclusionThreshold PseudoCountWeight general filters matrix WordThreshold hsps WindowSize "
    "HitlistSize composition GapTrigger IgnoreMsaMaster",
    "rpsblast": "general filters window HitlistSize composition",
    "rpstblastn": "general QueryGeneticCode filters window UngappedMode HitlistSize composition",
}
# What a task sets before any flag is read.
_TASKS = {
    "blastp-short": "MatrixName GapOpeningCost GapExtensionCost WordSize WordThreshold unfiltered",
    "blastn-short": "MatchReward MismatchPenalty WordSize unfiltered",
    "dc-megablast": "template WordSize WindowSize",
    **dict.fromkeys(("blastp-fast", "blastx-fast", "tblastn-fast"), "WordSize WordThreshold"),
}
# A request's program and service, for the tasks whose own are not their program's name and "plain".
_SERVICES = {
    "megablast": ("blastn", "megablast"),
    "dc-megablast": ("blastn", "megablast"),
    "psiblast": ("blastp", "psi"),
    "rpsblast": ("blastp", "rpsblast"),
    "rpstblastn": ("tblastn", "rpsblast"),
}


def truth(value: object) -> AsnWord:
    return AsnWord("TRUE" if value else "FALSE")


def service_of(plan: Plan) -> tuple[str, str]:
    """Return what a request calls its program and its service."""
    return _SERVICES.get(plan.task, (plan.program.name, "plain"))


def translates_queries(program: str, service: str) -> bool:
    return program in ("blastx", "tblastx") or (program, service) == _SERVICES["rpstblastn"]


def options_of(plan: Plan, volumes: int) -> Options:
    """Return a search's algorithm options. One that is listed twice has its first place and its last value."""
    options: Options = {"EvalueThreshold": ("cutoff", ("e-value", float(plan.evalue)))}
    for word in f"{_TASKS.get(plan.task, '')} {_ORDERS[plan.program.name]}".split():
        options.update(_GROUPS[word](plan) if word.islower() else _always(plan, word))
    if plan.program.searches_profiles:  # the database sets these last
        if volumes > 1 and not plan.options.subjects.searchsp:
            options["DbLength"] = "big-integer", plan.statistics.database.letters
        options.update(_always(plan, "MatrixName", "GapOpeningCost", "GapExtensionCost"))
    return options


def _typed(kind: str, value: Any) -> tuple[str, Any]:
    return kind, truth(value) if kind == "boolean" else _TYPES[kind](value)


def _always(plan: Plan, *names: str) -> _Listed:
    """Yield these options, apart from those of seeding that one of our own modes lacks."""
    for name in names:
        setting, kind = _PLAIN[name]
        if (value := _value_in(plan, setting)) is not None:
            yield name, _typed(kind, value)


def _if_given(plan: Plan, *names: str) -> _Listed:
    return _always(plan, *(name for name in names if plan.options.is_given(_PLAIN[name][0])))


def _value_in(plan: Plan, setting: str) -> Any:
    if setting in ("gap_open", "gap_extend"):
        return gap_costs(plan)[setting]
    if setting == "threshold":
        return getattr(plan.seeding, "threshold", None)
    if setting == "max_targets" and plan.hit_saving.top is not None:
        return plan.statistics.database.sequences  # `top` keeps any number
    if setting == "window_size":
        return plan.seeding.window
    return next(getattr(group, setting) for group in plan.options[1:] if hasattr(group, setting))


def _general(plan: Plan) -> _Listed:
    options = plan.options
    yield from _if_given(plan, "DbLength")
    yield from (_always if options.is_given("matrix") else _if_given)(plan, "GapOpeningCost", "GapExtensionCost")
    yield from _if_given(plan, "GapXDropoff", "GapXDropoffFinal")
    if options.is_given("word_size") and options.seeding.word_size > _LONGEST_PLAIN_WORD:
        yield from _always(plan, "WordThreshold")
    yield from _if_given(plan, "WordSize", SEARCH_SPACE, "PercentIdentity", "QueryCovHspPerc")
    yield from _if_given(plan, "MaxHspsPerSubject", "SumStatistics")


def _bases(plan: Plan) -> _Listed:
    yield from _if_given(plan, "MismatchPenalty", "MatchReward")
    if plan.settings.no_greedy:
        yield from dict.fromkeys(("GapExtnAlgorithm", "GapTracebackAlgorithm"), ("integer", 0)).items()
    if plan.options.is_given("template_type"):
        yield from _template(plan)


def _template(plan: Plan) -> _Listed:
    yield "MBTemplateType", ("integer", TEMPLATE_TYPES.index(plan.options.seeding.template_type))
    yield from _always(plan, "MBTemplateLength")


def _filters(plan: Plan) -> _Listed:
    """A filter is either switched or given its three numbers, as its flag was. DUST is listed only if it was given."""
    yield from _always(plan, "MaskAtHash")
    if "seg" in plan.program.takes:
        yield from _filter("SegFiltering", _SEG, plan.query.seg, plan.settings.seg)
    elif plan.settings.dust is not None:
        yield from _filter("DustFiltering", _DUST, plan.query.dust, plan.settings.dust)
    yield from _if_given(plan, "RepeatFilteringDB")


def _filter(switch: str, names: tuple[str, ...], numbers: tuple[float, ...] | None, flag: object) -> _Listed:
    if numbers is None or str(flag).lower() in ("yes", "true"):
        yield switch, _typed("boolean", numbers)
        return
    for name, number in zip(names, numbers, strict=True):
        yield name, ("real" if isinstance(number, float) else "integer", number)


def _hsps(plan: Plan) -> _Listed:
    yield from _if_given(plan, "Culling", "BestHitOverhang", "BestHitScoreEdge", "UseSubjectBestHit")


def _composition(plan: Plan) -> _Listed:
    yield from _always(plan, "CompositionBasedStats", "SmithWatermanMode")


_GROUPS: dict[str, Callable[[Plan], _Listed]] = {
    "general": _general,
    "bases": _bases,
    "template": _template,
    "filters": _filters,
    "unfiltered": lambda plan: ((name, _typed("boolean", False)) for name in _NO_FILTERS),
    "matrix": lambda plan: _if_given(plan, "MatrixName"),
    "hsps": _hsps,
    "window": lambda plan: _if_given(plan, "WindowSize"),
    "composition": _composition,
}


def settings_of(program: str, service: str, options: Options) -> dict[str, Any]:
    """Return the keywords of `Settings` for a request. Options that the program has no setting for are left out."""
    task = next((task for task, pair in _SERVICES.items() if pair == (program, service)), None)
    if task is None and (service != "plain" or program not in PROGRAMS):
        raise NotationError(f"it is of the program {program[:30]!r} and the service {service[:30]!r}, which we lack")
    settings: dict[str, Any] = {"program": task if task in PROGRAMS else program, "task": task or program}
    settings |= {setting: plain(options, name, kind) for name, (setting, kind) in _PLAIN.items() if name in options}
    match options.get("EvalueThreshold"):
        case ("cutoff", ("e-value", float(evalue))) | ("real", float(evalue)):
            settings["evalue"] = evalue
    if settings.pop("template_length", 0):
        kind = given(plain(options, "MBTemplateType", "integer"), 0)
        settings["task"] = "dc-megablast"
        settings["template_length"] = plain(options, "MBTemplateLength", "integer")
        settings["template_type"] = dict(enumerate(TEMPLATE_TYPES)).get(kind, str(kind))
    settings["no_greedy"] = plain(options, "GapExtnAlgorithm", "integer") == 0
    settings["seg"] = _filter_setting(options, "SegFiltering", _SEG, USUAL_SEG)
    settings["dust"] = _filter_setting(options, "DustFiltering", _DUST, USUAL_DUST)
    takes = PROGRAMS[settings["program"]].takes
    return {name: value for name, value in settings.items() if name in takes}


def plain(options: Options, name: str, kind: str) -> Any:
    """Return an option's value, or None if it is not there. It must be of this kind."""
    match options.get(name):
        case None:
            return None
        case ("boolean", "TRUE" | "FALSE" as word) if kind == "boolean":
            return word == "TRUE"
        case (_, value) if type(value) is _TYPES[kind]:
            return value
    raise NotationError(f"its option {name} must be of the type {kind}")


def _filter_setting(options: Options, switch: str, names: tuple[str, ...], usual: tuple[float, ...]) -> str | None:
    """Any of a filter's numbers turns it on."""
    if options.keys().isdisjoint(names):
        return {None: None, True: "yes", False: "no"}[plain(options, switch, "boolean")]
    kinds = ("real" if isinstance(number, float) else "integer" for number in usual)
    listed = zip(names, kinds, usual, strict=True)
    return " ".join(str(given(plain(options, name, kind), number)) for name, kind, number in listed)
