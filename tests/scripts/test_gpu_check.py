import json
import subprocess
import sys
import zipfile

import pytest

import gpu_check
import gpu_check_parts
import gpu_races
import gpublast
from gpublast.execution.gpu.emulated_device import EmulatedDevice, EmulatedFault
from real_sequences import RACES, Sets

pytestmark = pytest.mark.thorough

BATCH = RACES["proteins"]["blastp-batch"]


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    return Sets(0.001, tmp_path_factory.mktemp("sets"))


def test_the_full_sets_have_titin_and_a_chromosome_and_each_query_has_relatives(tmp_path):
    assert len(Sets(1, tmp_path).titin()["titin"]) == 34_350
    sets = Sets(0.05, tmp_path)
    proteins, chromosome = (gpublast.Database(sets.database(name)) for name in ("proteins", "chromosome"))
    assert (proteins.letters, chromosome.letters) == (pytest.approx(8_900_000, rel=0.01), 2_500_000)
    assert len(next(iter(gpublast.search(sets.queries(1), proteins, evalue=1e-6)))) >= 3


def test_an_emulated_device_is_compared_but_not_timed(sets):
    result = gpu_races.run_race(BATCH, sets, "emulated")
    assert result["rows"] > 0
    assert list(result["emulated"]) == ["units"]


def test_a_lost_hit_is_noticed(sets, monkeypatch):
    def lossy(*words):
        words[-1].write_text('{"threads": 1}')
        return gpu_races.Run(1, ["one", "two"][: 1 if "emulated" in words else 2])

    monkeypatch.setattr(gpu_races, "_timed", lossy)
    with pytest.raises(AssertionError, match="other bytes"):
        gpu_races.run_race(BATCH, sets, "emulated")


def test_a_devices_error_stops_a_part_and_its_result_has_the_traceback(monkeypatch, tmp_path):
    def launch(*_):
        raise EmulatedFault("it fell off the bus")

    options = gpu_check.parse_options(["--backend", "emulated", "--out", str(tmp_path), "--scale", "0.0001"])
    for name, value in gpu_check.environment_for(options, tmp_path).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(EmulatedDevice, "launch", launch)
    with pytest.raises(EmulatedFault):
        gpu_check.run_here("kernels", options)
    assert "in launch\n" in json.loads((tmp_path / "kernels.json").read_text())["error"]


def test_a_part_that_runs_out_of_time_leaves_a_result_and_stops_the_rest(monkeypatch, tmp_path):
    monkeypatch.setattr(gpu_check, "_LIMIT_SECONDS", 0)
    assert gpu_check.main(["dna", "tests", "--backend", "emulated", "--out", str(tmp_path)]) == 1
    (result,) = tmp_path.iterdir()
    assert json.loads(result.read_text())["status"].startswith("out of time")


@pytest.mark.parametrize("package", ["xopen", "lmdb"])
def test_a_missing_package_is_named_with_the_way_to_bring_it(monkeypatch, tmp_path, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(SystemExit, match=rf"lacks {package}.*\n  pip download .* {package}\n"):
        gpu_check.main(["--backend", "emulated", "--out", str(tmp_path)])


def test_the_start_up_hook_of_a_carried_wheel_runs(monkeypatch, tmp_path):
    """numba-cuda takes the place of numba.cuda by such a hook."""
    files = {
        "hooked.py": "",
        "hooked.pth": "import hooked\n",
        "hooked-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: hooked\nVersion: 1\n",
        "hooked-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "hooked-1.dist-info/RECORD": "",
    }
    with zipfile.ZipFile(tmp_path / "hooked-1-py3-none-any.whl", "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    options = gpu_check.parse_options(["--backend", "emulated", "--wheels", str(tmp_path)])
    environment = gpu_check.environment_for(options, tmp_path / "site")
    subprocess.run([sys.executable, "-c", "import sys; assert 'hooked' in sys.modules"], env=environment, check=True)


@pytest.mark.parametrize(
    ("scans", "expected"),
    [
        (["words", "gapless"], ["smith_waterman_dpx", "gapless_portable"]),
        (["portable"], ["smith_waterman_portable", "gapless_portable"]),
    ],
)
def test_only_a_kernel_that_took_every_cell_gets_a_rate(scans, expected):
    kernels = ["smith_waterman_dpx", "smith_waterman_portable", "gapless_portable", "scan_sample", "merge_runs"]
    assert [kernel for kernel in kernels if gpu_check_parts._takes_every_cell(kernel, scans)] == expected
