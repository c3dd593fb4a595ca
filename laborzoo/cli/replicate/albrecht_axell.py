"""``laborzoo replicate eckstein-wolpin``."""

from pathlib import Path

import click

from laborzoo.cli import flags
from laborzoo.cli.output import records, show, working


@click.command("eckstein-wolpin")
@click.option("--starts", type=click.IntRange(1), default=40, help="Starts for each maximisation.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Random seed.")
@click.option(
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder in which to write the tables and the figures.",
)
@flags.as_json
def command(starts: int, seed: int, output: Path | None, as_json: bool) -> None:
    """Tables III to IX of Eckstein and Wolpin (1990) beside our values, and Figures 1 and 2.

    Each figure is marked as reproduced or not. The data are the bins of the paper's Table II.
    """
    with working():
        from laborzoo.replications.albrecht_axell import replicate

        result = replicate(starts, seed)
        if output:
            result.save(output)
            click.echo(f"Saved the tables and figures in {output}.", err=True)
    document = {
        "tables": {number: records(table) for number, table in result.tables.items()},
        "finding": result.finding,
        "warnings": result.warnings,
    }
    show(result, document if as_json else None)
