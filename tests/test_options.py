"""Settings are parsed into typed groups, and a program takes only those that it asks for."""

import dataclasses

import pytest

from gpublast import SettingError, Settings
from gpublast.blast.programs.registry import PROGRAMS, checked_task
from gpublast.options import sets
from gpublast.options.groups import make_options
from gpublast.options.runtime import runtime_options
from gpublast.options.settings import SUBJECT_FILTERS

NAMES = {field.name for field in dataclasses.fields(Settings)}


def options_of(program, **keywords):
    settings = Settings(**keywords)
    return make_options(settings, checked_task(PROGRAMS[program], settings).defaults)


def test_each_setting_is_in_one_group():
    groups = [group for name, group in options_of("blastp")._asdict().items() if name != "settings"]
    grouped = [name for group in groups for name in type(group).__annotations__ if name in NAMES]
    assert sorted(grouped) == sorted(NAMES - {"program", "task", *SUBJECT_FILTERS})


def test_programs_name_only_real_settings_and_leave_none_out():
    assert set().union(*(program.takes for program in PROGRAMS.values())) == NAMES
    assert {name for program in PROGRAMS.values() for task in program.tasks for name in task.defaults} <= NAMES


def test_a_new_program_takes_no_setting_unasked():
    program = PROGRAMS["blastp"]._replace(name="newblast", takes=sets.COMMON)
    assert checked_task(program, Settings(evalue=1)).name == "blastp"
    with pytest.raises(SettingError, match=r"gap_open is for blastp, .* and this search is newblast"):
        checked_task(program, Settings(gap_open=11))


def test_values_are_parsed():
    options = options_of("blastx", query_loc="10-90", seg="10 1.5 2", soft_masking="T", max_memory="1G", shard="2/8")
    assert (options.query.query_loc, options.query.offset) == (range(9, 90), 9)
    assert (options.query.seg, options.query.soft_masking) == ((10, 1.5, 2.0), True)
    assert (options.runtime.max_memory, options.runtime.shard) == (1 << 30, (2, 8))


def test_the_user_overrides_the_task_and_the_task_overrides_the_group():
    assert options_of("blastn").hit_saving.evalue == 10
    assert options_of("blastn", task="blastn-short").hit_saving.evalue == 1000
    assert options_of("blastn", task="blastn-short", evalue=1).hit_saving.evalue == 1
    assert options_of("blastn").query.dust == (20, 64, 1)
    assert options_of("blastn", dust=False).query.dust is None


def test_some_values_follow_from_others():
    assert options_of("blastp", num_descriptions=7).hit_saving.max_targets == 250
    assert options_of("blastp", num_alignments=7).hit_saving.max_targets == 7
    assert options_of("blastp").hit_saving.best_hit_score_edge == 0
    assert options_of("blastp", best_hit_overhang=0.2).hit_saving.best_hit_score_edge == 0.1


def test_devices_from_the_environment_are_not_demanded(monkeypatch):
    monkeypatch.setenv("GPUBLAST_BACKEND", "auto")
    monkeypatch.setenv("GPUBLAST_DEVICES", "0,2")
    usual = runtime_options(Settings())
    given = runtime_options(Settings(devices=1))
    assert (usual.devices, usual.demands_devices) == ((0, 2), False)
    assert (given.devices, given.demands_devices) == ((1,), True)
