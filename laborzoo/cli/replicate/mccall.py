"""``laborzoo replicate christensen-kiefer``."""

from pathlib import Path

import click

from laborzoo.cli import flags
from laborzoo.cli.output import records, show, working


@click.command("christensen-kiefer")
@click.option("--seed", type=click.IntRange(0), default=1, help="Seeds the simulated samples.")
@flags.output_folder("christensen-kiefer-replication")
@flags.as_json
def command(seed: int, output: Path, as_json: bool) -> None:
    """The simulated example of Christensen and Kiefer, and their Figures 1-6."""
    with working():
        from laborzoo.replications.mccall import replicate

        output.mkdir(parents=True, exist_ok=True)
        result = replicate(seed)
        result.save(output)
        click.echo(f"Saved the simulated samples, the table and the figures in {output}.", err=True)
    show(result, {"estimates": records(result.table), "simulated": True} if as_json else None)
