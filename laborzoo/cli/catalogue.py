"""``laborzoo models``, ``laborzoo datasets`` and ``laborzoo lessons``."""

import json
import textwrap
from dataclasses import fields
from pathlib import Path

import click

from laborzoo import lessons as course
from laborzoo.cli import flags
from laborzoo.cli.output import check_table_destination, show_list, working, write_table
from laborzoo.models.registry import MODELS, model_class, options_class


@click.command()
@click.argument("name", type=click.Choice(list(MODELS)), required=False, metavar="[NAME]")
@flags.as_json
def models(name: str | None, as_json: bool) -> None:
    """List the models, or give one model's options and default priors."""
    if name is None:
        about = {each: str(options_class(each).__doc__).splitlines()[0] for each in MODELS}
        return show_list(about, as_json)
    with working():
        model = model_class(name)()
    options = {
        option.name: {"default": option.default, "help": option.metadata["help"]}
        for option in fields(options_class(name))
    }
    if as_json:
        priors = json.loads(model.priors.to_json())
        document = {"class": type(model).__name__, "options": options, "priors": priors}
        return click.echo(json.dumps(document, indent=2))
    click.echo(f"lz.{type(model).__name__}: {options_class(name).__doc__}\n\nOptions")
    described = {n: f"{o['help']} Default: {json.dumps(o['default'])}." for n, o in options.items()}
    show_list({f"--{n.replace('_', '-')}": text for n, text in described.items()})
    click.echo("\nParameters and their priors, under the default options")
    return show_list({parameter: repr(prior) for parameter, prior in model.priors.items()})


@click.command()
@click.argument("name", required=False)
@click.option("--output", "-o", type=flags.NEW_FILE, help="Write NAME as CSV, Parquet or Stata.")
@flags.as_json
def datasets(name: str | None, output: Path | None, as_json: bool) -> None:
    """List the bundled data sets with their sources, or describe one and write it out."""
    if output and name is None:
        raise click.UsageError("Name the data set to write, as in: datasets cps1988 -o cps.csv")
    with working():
        from laborzoo.data import datasets as bundled

        check_table_destination(output)
        frames = {each: bundled.load(each) for each in ([name] if name else bundled.names())}
        if output:
            write_table(frames[str(name)], output)
    about = {
        each: {"rows": len(frame), "columns": list(frame), "source": frame.attrs["source"]}
        for each, frame in frames.items()
    }
    if as_json:
        return click.echo(json.dumps(about, indent=2))
    for each, facts in about.items():
        click.echo(f"{each}: {facts['rows']:,} rows of {', '.join(facts['columns'])}")
        click.echo(textwrap.indent(textwrap.fill(facts["source"], 96), "    "))
    return None


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--solutions/--no-solutions", default=True, help="Whether to solve the exercises.")
@click.option("--overwrite", is_flag=True, help="Replace lessons that are in FOLDER already.")
def lessons(folder: Path, solutions: bool, overwrite: bool) -> None:
    """Copy the course into FOLDER, as Jupyter notebooks."""
    with working():
        paths = course.copy(folder, solutions=solutions, overwrite=overwrite)
    click.echo("\n".join(map(str, paths)))
