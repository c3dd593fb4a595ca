"""``laborzoo replicate koop``."""

from pathlib import Path
from typing import Any

import click

from laborzoo.cli import flags
from laborzoo.cli.output import records, show, working


@click.command("koop")
@click.argument("file", type=click.Path(path_type=Path), required=False)
@click.option(
    "--priors",
    type=click.Choice(["paper", "default"]),
    default="paper",
    help="The paper's suit weekly wages in dollars; the defaults suit any unit.",
)
@click.option(
    "--spread",
    type=click.FloatRange(0),
    help="The step to which wages are rounded; tied ones are spread over it. "
    "0 leaves them.  [default: 23.74 for the bundled wages, 0 for FILE]",
)
@flags.columns
@flags.reading
@flags.output_folder("koop-replication")
@flags.sampling(seed=1)
@flags.as_json
def command(
    file: Path | None, priors: str, spread: float | None, output: Path, as_json: bool, **run: Any
) -> None:
    """Tables 1-2 and Figures 1-2 of Koop (2002), on FILE or on 1,188 bundled CPS wages.

    The paper's own 697 wages are in the data archive of the Journal of Applied Econometrics,
    under Bowlus, Kiefer and Neumann (1995). Save them as a CSV file with a column named wage.
    The five fits and their Bayes factors take ten minutes of one core.
    """
    file = flags.data_file(file, run)
    with working():
        from laborzoo.data import datasets
        from laborzoo.replications.burdett_mortensen import CPS_ROUNDING, replicate

        output.mkdir(parents=True, exist_ok=True)
        data = file or datasets.load("cps1988_entrants")
        spread = (0 if file else CPS_ROUNDING) if spread is None else spread
        result = replicate(data, None if priors == "default" else priors, spread=spread, **run)
        result.save(output)
        click.echo(f"Saved the tables, figures and fits in {output}.", err=True)
    document = {
        "table_1": records(result.table_1),
        "table_2": records(result.table_2),
        "evidence": records(result.comparison.table),
        "spread": spread,
        "warnings": result.comparison.warnings,
    }
    show(result, document if as_json else None)
