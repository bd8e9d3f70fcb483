import pytest

import gpu_check
from gpublast.runtime.device_seeders import DeviceWordSeeder

pytestmark = pytest.mark.thorough


@pytest.mark.parametrize("work", gpu_check.WORKLOADS, ids=lambda work: work.name)
def test_an_emulated_device_is_compared_but_not_timed(work, capsys):
    assert gpu_check.compare(work, "emulated", 0.002)
    first, *rest = capsys.readouterr().out.splitlines()
    assert first.endswith(": same")
    assert [line.split()[0] for line in rest] == ["cpu", "units"]


def test_a_lost_hit_is_noticed(monkeypatch, capsys):
    def lossy(seeder, stream, *arguments, real=DeviceWordSeeder.replay):
        return real(seeder, stream, *arguments)[: 0 if stream.device.is_checked else None]

    monkeypatch.setattr(DeviceWordSeeder, "replay", lossy)
    assert not gpu_check.compare(gpu_check.WORKLOADS[1], "emulated", 0.002)
    assert "DIFFERENT BYTES" in capsys.readouterr().out
