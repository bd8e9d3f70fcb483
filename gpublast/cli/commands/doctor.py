"""The `doctor` command."""

import re
from typing import Annotated

from gpublast.cli.options import Option
from gpublast.errors import SettingError
from gpublast.options.runtime import runtime_options
from gpublast.options.settings import Settings


def doctor(
    backend: Annotated[
        str | None, Option(help="auto checks any GPUs too, cuda demands one, cpu skips them, and emulated mimics one.")
    ] = None,
    devices: Annotated[str | None, Option(help="The numbers of the GPUs to check, such as 0,2.")] = None,
    compile_for: Annotated[
        str | None, Option(help="Also compile for GPUs of these compute capabilities, such as 80,90.")
    ] = None,
) -> None:
    """Check the installation, and compile every kernel.

    It describes this machine, runs small searches whose answers are known, and measures the scan's speed.
    """
    runtime = runtime_options(Settings(backend=backend, devices=devices))
    if compile_for is not None and not re.fullmatch(r"\d{2,3}(,\d{2,3})*", compile_for):
        raise SettingError(f"`compile_for` must look like 80,90 (for sm_80 and sm_90), not {compile_for!r}")
    from gpublast.cli.doctor_steps.checks import examine

    examine(runtime, [divmod(int(card), 10) for card in re.findall(r"\d+", compile_for or "")])
