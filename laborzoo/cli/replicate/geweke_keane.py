"""``laborzoo replicate geweke-keane``."""

from pathlib import Path
from typing import Any

import click

from laborzoo.cli import flags
from laborzoo.cli.output import records, show, working


@click.command("geweke-keane", context_settings={"default_map": {"tune": 200}})
@click.option(
    "--set",
    "number",
    type=click.IntRange(1, 3),
    default=1,
    help="Which of Keane and Wolpin's (1994) parameter sets.",
)
@click.option("--people", type=click.IntRange(1), default=500, help="People to simulate.")
@click.option("--periods", type=click.IntRange(1), default=40, help="The length of a career.")
@click.option("--degree", type=click.IntRange(1), default=3, help="The polynomial's degree.")
@click.option("--sampler", default="gibbs", help="gibbs or gibbs-paper.")
@flags.output_folder("geweke-keane-replication")
@flags.sampling(seed=1)
@flags.as_json
def command(number: int, periods: int, output: Path, as_json: bool, **run: Any) -> None:
    """Simulate careers from a solved dynamic program, and fit them without solving it.

    Shows the wage equations beside the truth and least squares, the fit of the choice shares, and
    the wealth lost by following the fitted rule. By default it takes four minutes of one core.
    """
    with working():
        from laborzoo.models.geweke_keane.program import KeaneWolpin
        from laborzoo.replications.geweke_keane import replicate

        program = KeaneWolpin.published(number, periods=periods)
        output.mkdir(parents=True, exist_ok=True)
        result = replicate(program, **run)
        result.save(output)
        click.echo(f"Saved the tables, the figures and the fit in {output}.", err=True)
    document = {
        "simulated": True,
        "wage_equations": records(result.wage_equations),
        "choice_shares": records(result.choice_shares),
        "wealth_loss": records(result.wealth_loss),
        "convergence": records(result.convergence),
        "warnings": result.fit.warnings,
    }
    show(result, document if as_json else None)
