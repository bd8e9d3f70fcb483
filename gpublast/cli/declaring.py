"""Declare a command to typer."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer

from gpublast.cli.options import Argument
from gpublast.cli.plain_help import PlainHelp


def declare(app: typer.Typer, command: Callable[..., Any]) -> None:
    """Add a command to the app. Typer gets a copy of its signature, with typer's Option and Argument for ours."""
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        kind, ours = get_args(parameter.annotation)
        make: Callable[..., Any] = typer.Argument if isinstance(ours, Argument) else typer.Option
        usual = {"metavar": "N"} if kind in (int, int | None) else {}
        parameters.append(parameter.replace(annotation=Annotated[kind, make(*ours.flags, **usual | ours.keywords)]))

    @functools.wraps(command)
    def run(**values: Any) -> Any:
        return command(**values)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    takes_a_command = parameters[0].name == "command"  # whose flags are its own
    app.command(cls=PlainHelp, context_settings={"allow_interspersed_args": not takes_a_command})(run)
