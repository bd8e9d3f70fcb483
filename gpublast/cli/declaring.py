"""Declare a command to typer."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer

from gpublast.cli.options import Argument
from gpublast.cli.plain_help import PlainHelp


def declare(app: typer.Typer, command: Callable[..., Any]) -> None:
    """Typer is given a copy of the signature, with its own classes for those of `options`."""
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        kind, ours = get_args(parameter.annotation)
        make: Callable[..., Any] = typer.Argument if isinstance(ours, Argument) else typer.Option
        parameters.append(parameter.replace(annotation=Annotated[kind, make(*ours.flags, **ours.keywords)]))

    @functools.wraps(command)
    def run(**values: Any) -> Any:
        return command(**values)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(cls=PlainHelp)(run)
