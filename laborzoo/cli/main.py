"""The ``laborzoo`` command: results on stdout, progress and warnings on stderr."""

from pathlib import Path
from typing import Any

import click

from laborzoo import __version__
from laborzoo.cli import catalogue, flags, saved
from laborzoo.cli.lab import lab
from laborzoo.cli.output import check_destination, records, show, working
from laborzoo.cli.replicate import replicate
from laborzoo.cli.simulate import simulate
from laborzoo.cli.testbed import testbed
from laborzoo.models.registry import model_class


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__)
def main() -> None:
    """Structural labour-market models, fitted by Gibbs sampling and by NUTS."""


@main.command()
@flags.output_folder("laborzoo-demo")
@flags.sampling(seed=1)
@flags.as_json
def demo(output: Path, as_json: bool, **run: Any) -> None:
    """Fit 1,188 real wages by Gibbs and by NUTS, and compare the two."""
    with working():
        import matplotlib.pyplot as plt

        import laborzoo as lz

        output.mkdir(parents=True, exist_ok=True)
        model = lz.BurdettMortensen(extension="productivity", sample="earnings")
        comparison = lz.compare_samplers(model, lz.datasets.load("cps1988_entrants"), **run)
        fit = comparison.fits["gibbs"]
        figure = plt.figure(figsize=(11, 7.5), layout="constrained")
        rows = figure.add_gridspec(2, height_ratios=[3, 2])
        top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        fit.plot(axes=(axes := top.add_subplot()))
        axes.set_xlabel("weekly wage of young high-school graduates, March 1988 CPS (1992 dollars)")
        comparison.plot(bottom)
        figure.savefig(output / "demo.png", dpi=130)
        plt.close(figure)
        fit.save(output / "fit.nc")
        click.echo(f"Saved {output / 'demo.png'} and {output / 'fit.nc'}.", err=True)
    _show_comparison(comparison, as_json)


@flags.for_each_model(main, "fit")
@click.option("--sampler", default="auto", help="auto, gibbs, gibbs-paper, nuts, smc, ...")
@click.option("--weights", metavar="COLUMN", help="The survey weight.")
@click.option("--cluster", metavar="COLUMN", help="The cluster in which each person was sampled.")
@click.option("--save", type=flags.NEW_FILE, help="Write the fit to this netCDF file.")
def fit(
    name: str,
    options: Any,
    file: Path,
    save: Path | None,
    plot: Path | None,
    as_json: bool,
    **run: Any,
) -> None:
    """Fit a model to FILE and print its posterior."""
    with working():
        check_destination(save, file)
        check_destination(plot, file, picture=True)
        result = model_class(name)(**options).fit(file, **run)
        if save:
            result.save(save)
        if plot:
            result.plot().savefig(plot, dpi=150)
    document = {
        "model": name,
        "sampler": result.sampler,
        "observations": result.units,
        "wage_scale": result.wage_scale,
        "summary": records(result.summary()),
        "divergences": result.divergences,
        "converged": result.converged,
        "notes": [*result.notes, *result.summary().attrs.get("notes", ())],
        "warnings": result.warnings,
    }
    show(result, document if as_json else None)


@flags.for_each_model(main, "compare-samplers")
@click.option("--samplers", default="gibbs,nuts", help="Names, separated by commas.")
def compare_samplers(
    name: str, options: Any, file: Path, samplers: str, plot: Path | None, as_json: bool, **run: Any
) -> None:
    """Fit a model to FILE with several samplers, and say whether they agree."""
    with working():
        import laborzoo as lz

        check_destination(plot, file, picture=True)
        names = [sampler.strip() for sampler in samplers.split(",")]
        comparison = lz.compare_samplers(model_class(name)(**options), file, names, **run)
        if plot:
            comparison.plot().savefig(plot, dpi=150)
    _show_comparison(comparison, as_json)


for _command in (
    *(catalogue.models, catalogue.datasets, catalogue.lessons, simulate, testbed),
    *(saved.report, saved.compare_models, replicate, *lab.commands.values()),
):
    main.add_command(_command)


def _show_comparison(comparison: Any, as_json: bool) -> None:
    document = {
        "verdict": comparison.verdict,
        "passed": comparison.passed,
        "reference": comparison.reference,
        "table": records(comparison.table),
        "warnings": comparison.warnings,
    }
    show(comparison, document if as_json else None)
