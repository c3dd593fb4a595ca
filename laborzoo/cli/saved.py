"""The commands that start from saved fits: ``report`` and ``compare-models``."""

import warnings
from pathlib import Path
from typing import Any

import click

from laborzoo.cli import flags
from laborzoo.cli.output import check_destination, records, show, working
from laborzoo.errors import TrustWarning


def _by_name(context: Any, parameter: Any, entries: tuple[str, ...]) -> dict[str, Path]:
    """Each entry is FILE, which is named after its stem, or NAME=FILE."""
    paths: dict[str, Path] = {}
    for entry in entries:
        name, equals, file = entry.rpartition("=")
        if not equals or Path(entry).is_file():
            name, file = Path(entry).stem, entry
        if name in paths:
            raise click.BadParameter(f"Two fits are called {name!r}. Name them, as in NAME=FILE.")
        paths[name] = Path(file)
    return paths


_fits = click.argument("paths", metavar="[NAME=]FIT...", nargs=-1, required=True, callback=_by_name)


def _load(paths: dict[str, Path], destination: Path | None, picture: bool = False) -> Any:
    import laborzoo as lz

    for path in paths.values():
        check_destination(destination, path, picture)
    # Whatever is made of the fits issues their warnings, and says whose each is.
    with warnings.catch_warnings(action="ignore", category=TrustWarning):
        return {name: lz.load(path) for name, path in paths.items()}


@click.command()
@_fits
@click.option(
    "--output",
    "-o",
    type=flags.NEW_FILE,
    help="A file ending in .html, .tex or .csv.  [default: FIT with the ending .html]",
)
@click.option("--title", help="The heading of the page.")
@click.option("--plots", default="fit", help="The kinds of plot on the page, separated by commas.")
@click.option("--level", type=float, default=0.95, help="The level of credible intervals.")
@click.option("--intervals", is_flag=True, help="In LaTeX, show intervals in place of sds.")
@click.option(
    "--names",
    type=click.Choice(["code", "symbols", "words", "both"]),
    default="code",
    help="In LaTeX, how the rows are labelled.",
)
@click.option(
    "--policy",
    callback=flags.parse_json,
    help="""On the page, a policy's effects, as in '{"minimum_wage": 200}'.""",
)
@click.option(
    "--sensitivity/--no-sensitivity",
    default=None,
    help="On the page, fit again under other assumptions.  [default: with a policy]",
)
def report(
    paths: dict[str, Path],
    output: Path | None,
    title: str | None,
    plots: str,
    level: float,
    intervals: bool,
    names: str,
    policy: Any,
    sensitivity: bool | None,
) -> None:
    """Write a saved fit as one HTML page, or any number of fits as a LaTeX or CSV table."""
    output = output or Path(f"{next(iter(paths.values())).with_suffix('')}.html")
    kind = output.suffix.lower()
    if kind not in (".html", ".htm", ".tex", ".csv"):
        raise click.UsageError(f"The name {output} must end in .html, .tex or .csv.")
    if len(paths) > 1 and kind not in (".tex", ".csv"):
        raise click.UsageError("A page holds one fit. For several, write a table: -o table.tex")
    if (policy is not None or sensitivity) and kind in (".tex", ".csv"):
        raise click.UsageError("--policy and --sensitivity are for a page. Write to a .html file.")
    with working():
        import laborzoo as lz

        fits = _load(paths, output)
        if kind == ".tex":
            lz.to_latex(fits, output, level=level, intervals=intervals, names=names)
        elif kind == ".csv":
            lz.to_csv(fits, output, level=level)
        else:
            kinds = [name.strip() for name in plots.split(",")]
            more = {"policy": policy, "sensitivity": sensitivity}
            fits.popitem()[1].report(output, title=title, plots=kinds, level=level, **more)
    click.echo(output)


@click.command()
@_fits
@click.option(
    "--method", default="auto", help="For the evidence: auto, bridge, gelfand-dey or smc."
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Random seed.")
@click.option("--plot", type=flags.NEW_FILE, help="Write a picture to this file.")
@flags.as_json
def compare_models(
    paths: dict[str, Path], method: str, seed: int, plot: Path | None, as_json: bool
) -> None:
    """Compare saved fits of the same data, by evidence and by PSIS-LOO."""
    if len(paths) < 2:
        raise click.UsageError("Give two or more saved fits, as in: compare-models a.nc b.nc")
    with working():
        import laborzoo as lz

        fits = _load(paths, plot, picture=True)
        comparison = lz.compare_models(fits, random_seed=seed, method=method)
        if plot:
            comparison.plot().savefig(plot, dpi=150)
    document = {
        "best": comparison.best,
        "table": records(comparison.table),
        "warnings": comparison.warnings,
    }
    show(comparison, document if as_json else None)
