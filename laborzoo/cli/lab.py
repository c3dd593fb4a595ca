"""The commands that make many fits: ``calibrate``, ``fit-groups`` and ``bootstrap``."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from laborzoo.cli import flags
from laborzoo.cli.output import check_destination, records, show, working
from laborzoo.models.registry import model_class

_SAMPLING = ("draws", "tune", "chains")
_CONNECT_SECONDS = 15

lab = click.Group()
"""Holds the commands until ``main`` takes them."""

sampler = click.option("--sampler", default="auto", help="auto, gibbs, nuts, or another sampler.")
replications = click.option(
    "--replications", type=click.IntRange(2), default=200, help="How many data sets to make."
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="A Dask scheduler to run on, in place of this machine."
)
checkpoint = click.option(
    "--checkpoint",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder for each result as it ends. The same command then resumes.",
)


@contextmanager
def _study(file: Path, plot: Path | None, run: dict[str, Any]) -> Iterator[None]:
    """Replace ``--scheduler`` and ``--cores`` in ``run`` by an executor."""
    address, cores = run.pop("scheduler"), run.pop("cores")
    with working():
        check_destination(plot, file, picture=True)
        if address is not None:
            with _client(address) as run["executor"]:
                yield
        else:
            from laborzoo.lab.studies import local_processes

            run["executor"] = cores and ("serial" if cores == 1 else local_processes(cores))
            yield


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise click.ClickException(
            '--scheduler needs Dask. In the checkout, run pip install ".[dask]".'
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise click.ClickException(
            f"There is no Dask scheduler at {address} ({error}). Start one with `dask scheduler`."
        ) from error


def _given(run: dict[str, Any]) -> dict[str, Any]:
    """Leave out the sampling flags that the user did not type."""
    source = click.get_current_context().get_parameter_source
    default = click.core.ParameterSource.DEFAULT
    return {n: x for n, x in run.items() if n not in _SAMPLING or source(n) != default}


def _finish(result: Any, plot: Path | None, as_json: bool, **more: Any) -> None:
    if plot:
        with working():
            result.plot().savefig(plot, dpi=150)
    failures = {str(name): reason for name, reason in result.failures.items()}
    document = {"table": records(result.table), "failures": failures, "warnings": result.warnings}
    show(result, more | document if as_json else None)


@flags.for_each_model(lab, "calibrate")
@sampler
@click.option("--method", type=click.Choice(["sbc", "geweke"]), default="sbc", help="Which test.")
@replications
@scheduler
@checkpoint
def calibrate(
    name: str, options: Any, file: Path, plot: Path | None, as_json: bool, **run: Any
) -> None:
    """Test a sampler on data simulated from the prior, of the size and kind of FILE.

    Unless you say otherwise, each fit has 2 chains of 500 draws. The exit status is 1 on a failure.
    """
    with _study(file, plot, run):
        import laborzoo as lz

        result = lz.calibrate(model_class(name)(**options), data=file, **_given(run))
    _finish(result, plot, as_json, passed=result.passed, simulated=True)
    if not result.passed:
        raise click.exceptions.Exit(1)


@flags.for_each_model(lab, "fit-groups")
@click.option("--by", multiple=True, required=True, help="A column to group by. May be repeated.")
@sampler
@scheduler
@checkpoint
def fit_groups(
    name: str, options: Any, file: Path, plot: Path | None, as_json: bool, **run: Any
) -> None:
    """Fit a model to each group of rows in FILE."""
    with _study(file, plot, run):
        import laborzoo as lz

        result = lz.fit_groups(model_class(name)(**options), file, **run)
    _finish(result, plot, as_json)


@flags.for_each_model(lab, "bootstrap")
@replications
@scheduler
@checkpoint
def bootstrap(
    name: str, options: Any, file: Path, plot: Path | None, as_json: bool, **run: Any
) -> None:
    """Maximum likelihood on FILE, with bootstrap standard errors."""
    with _study(file, plot, run):
        import laborzoo as lz

        if extra := [f"--{flag}" for flag in _SAMPLING if flag in _given(run)]:
            raise click.UsageError(f"The bootstrap does not sample. Drop {', '.join(extra)}.")
        result = lz.bootstrap(model_class(name)(**options), file, **_given(run))
    _finish(result, plot, as_json)
