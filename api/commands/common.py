"""What the commands share."""

import logging
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

Encoding = Annotated[str | None, typer.Option(help="Of a CSV file, such as GBK or Windows-1250.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print each result as one line of JSON.")]


@contextmanager
def refusals() -> Iterator[None]:
    from ...drivers.validation import InputError
    from ...service.errors import StorageError

    try:
        yield
    except (InputError, StorageError) as error:
        typer.echo(error, err=True)
        raise typer.Exit(2) from None


def run(main: Coroutine[Any, Any, None]) -> None:
    import asyncio

    from ..output import never_wait_for

    never_wait_for("stderr")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs every retry; /readyz says it once
    with asyncio.Runner(
        loop_factory=asyncio.SelectorEventLoop
    ) as runner:  # aiomqtt needs this loop on Windows
        runner.run(main)
