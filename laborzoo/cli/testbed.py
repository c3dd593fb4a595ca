"""``laborzoo testbed``."""

import runpy
from pathlib import Path
from typing import Any

import click

from laborzoo.cli import flags
from laborzoo.cli.output import check_destination, records, show, show_list, working


def _sampler(name: str) -> Any:
    """A sampler's name, or the function that ``FILE.py:FUNCTION`` names."""
    file, colon, function = name.rpartition(":")
    if not colon:
        return name
    if not callable(found := runpy.run_path(file).get(function)):
        raise click.ClickException(f"{file} defines no function called {function}.")
    return found


@click.command()
@click.argument("samplers", nargs=-1)
@click.option("--on", "posteriors", help="Posteriors, separated by commas. The default is all.")
@click.option("--plot", type=flags.NEW_FILE, help="Write a picture of the scores to this file.")
@flags.sampling(cores=False)
@flags.as_json
def testbed(
    samplers: tuple[str, ...], posteriors: str | None, plot: Path | None, as_json: bool, **run: Any
) -> None:
    """Score samplers on posteriors whose answers are known, or with none, list the posteriors.

    A sampler is a name such as nutpie, or your own as FILE.py:FUNCTION. The exit status is 1 unless
    every run is right.
    """
    with working():
        from laborzoo import testbed as bed

        check_destination(plot, None, picture=True)
        if samplers:
            names = None if posteriors is None else [x.strip() for x in posteriors.split(",")]
            scores = bed.score({name: _sampler(name) for name in samplers}, names, **run)
            if plot:
                scores.plot().savefig(plot, dpi=150)
    if not samplers:
        return show_list({name: bed.load(name).difficulty for name in bed.names()}, as_json)
    document = {"passed": scores.passed, "table": records(scores.table)}
    show(scores, document | {"warnings": scores.warnings} if as_json else None)
    if not scores.passed:
        raise click.exceptions.Exit(1)
    return None
