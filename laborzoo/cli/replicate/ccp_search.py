"""``laborzoo replicate arcidiacono``."""

from pathlib import Path
from typing import Any

import click

from laborzoo.cli import flags
from laborzoo.cli.output import records, show, working


@click.command("arcidiacono")
@click.option(
    "--size",
    type=click.FloatRange(0.01, 10),
    default=1.0,
    help="The register's size, as a multiple of the paper's 1.3 million spells.",
)
@click.option(
    "--bootstrap",
    type=click.IntRange(0),
    default=100,
    help="Resamples of workers, for the three-step estimator's intervals. The paper has 500.",
)
@flags.output_folder("arcidiacono-replication")
@flags.sampling(seed=1)
@flags.as_json
def command(size: float, bootstrap: int, output: Path, as_json: bool, **run: Any) -> None:
    """Tables 5-6 and the figures of Arcidiacono et al. (2023), on a simulated economy.

    The Hungarian records are confidential. This simulates a register with the published
    parameters, and estimates it by the three steps and by Gibbs sampling. At the paper's size that
    takes about a quarter of an hour; --size 0.1 gives a quick look.
    """
    with working():
        from laborzoo.replications.ccp_search import WORKERS, replicate

        output.mkdir(parents=True, exist_ok=True)
        result = replicate(round(size * WORKERS), bootstrap, **run)
        result.save(output)
        click.echo(f"Saved the tables, figures and fit in {output}.", err=True)
    document = {
        "simulated": True,
        "spells": result.spells,
        "table_5": records(result.table_5),
        "table_6": records(result.table_6),
        "warnings": result.warnings,
    }
    show(result, document if as_json else None)
