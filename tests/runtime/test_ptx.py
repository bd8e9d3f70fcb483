"""Every kernel that a search launches compiles for a GPU, with the types that it is given. No driver is needed."""

import importlib
import os
import types
from unittest import mock

import pytest

from gpublast.runtime.emulated_device import EmulatedDevice
from gpublast.runtime.first_use import gives_known_answer
from oracles.searches import reports

(importlib.import_module if os.environ.get("CI") else pytest.importorskip)("numba_cuda")

CAPABILITY = (8, 0)


def test_every_launch_compiles_to_ptx():
    from numba import cuda
    from numba.cuda.typing.typeof import typeof

    from gpublast.kernels.cuda.launch import entry_point

    with mock.patch.object(EmulatedDevice, "launch", autospec=True, side_effect=EmulatedDevice.launch) as launch:
        reports("emulated")
        assert gives_known_answer(EmulatedDevice())
    calls = (call.args for call in launch.call_args_list)
    launches = {(body, (typeof(threads), typeof(arguments))) for _, body, threads, arguments in calls}
    names = [body.__name__ for body, _ in launches]
    assert {"scan_diagonal", "replay_diagonal", "scan_sample", "replay_words"} <= set(names)
    assert len(names) == len(set(names)), "a kernel would be compiled twice"

    device = types.SimpleNamespace(compute_capability=CAPABILITY)
    with mock.patch("numba.cuda.dispatcher.get_current_device", return_value=device):
        for body, signature in launches:
            ptx, _ = cuda.compile_ptx(entry_point(body), signature, cc=CAPABILITY, device=False)
            assert ".visible .entry" in ptx
            assert "atom." in ptx, f"threads of {body.__name__} would race for rows of the output"
