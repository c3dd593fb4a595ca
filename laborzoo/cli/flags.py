"""The flags that commands share, and one subcommand per model with that model's own flags."""

import json
import re
from collections.abc import Callable
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import click

from laborzoo.errors import LaborzooError
from laborzoo.models.registry import MODELS, options_class

type Decorator = Callable[[Any], Any]

NEW_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


def _stack(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _parse_columns(context: Any, parameter: Any, pairs: tuple[str, ...]) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        standard, equals, own = pair.partition("=")
        if not equals or standard in columns:
            raise click.BadParameter(f"{pair!r}: give each standard name once, as in wage=earnwk.")
        columns[standard] = own
    return columns


def json_or_file(text: str, remedy: str) -> Any:
    """A JSON object, given in place or in a file."""
    try:
        in_place = text.lstrip().startswith("{")
        return json.loads(text if in_place else Path(text).read_bytes())
    except (OSError, ValueError) as error:
        raise click.BadParameter(f"{error}. {remedy}") from error


def _parse_priors(context: Any, parameter: Any, text: str) -> Any:
    if text in ("default", "paper"):
        return None if text == "default" else text
    return json_or_file(text, "Give default, paper, JSON such as '{\"kappa\": 3}', or a JSON file.")


def _as_number(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _number_or_word(context: Any, parameter: Any, text: str | None) -> Any:
    """The model itself says what is wrong with a value."""
    return None if text in (None, "none") else _as_number(str(text))


def parse_json(context: Any, parameter: Any, text: str | None) -> Any:
    """The callback of a flag that takes JSON."""
    try:
        return None if text is None else json.loads(text)
    except ValueError as error:
        raise click.BadParameter(f"{text!r} is not JSON ({error}).") from error


def _model_flag(option: Field[Any]) -> Decorator:
    flag, text = option.name.replace("_", "-"), option.metadata["help"]
    if isinstance(option.default, bool):
        return click.option(f"--{flag}/--no-{flag}", default=option.default, help=text)
    if option.metadata.get("json"):
        default = None if option.default is None else json.dumps(option.default)
        return click.option(
            f"--{flag}", metavar="JSON", default=default, callback=parse_json, help=text
        )
    choices = [str(choice).lower() for choice in option.metadata.get("choices", ())]
    return click.option(
        f"--{flag}",
        type=click.Choice(choices) if choices else str,
        metavar=None if choices else "VALUE",
        default=str(option.default).lower(),
        callback=_number_or_word,
        help=text,
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of a table.")
columns = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="STANDARD=YOURS",
    callback=_parse_columns,
    help="Say which column is which, as in wage=earnwk. May be repeated.",
)


def _listed(kind: Callable[[str], Any]) -> Callable[..., Any]:
    def parse(context: Any, parameter: Any, text: str | None) -> Any:
        try:
            return None if text is None else [kind(item.strip()) for item in text.split(",")]
        except ValueError as error:
            raise click.BadParameter(f"{text!r} is not a list such as 2,58.") from error

    return parse


def _parse_missing(context: Any, parameter: Any, entries: tuple[str, ...]) -> dict[Any, list[Any]]:
    codes: dict[Any, list[Any]] = {}
    for column, _, listed in (entry.rpartition("=") for entry in entries):
        words = (word.strip() for word in listed.split(","))
        codes.setdefault(column or None, []).extend(map(_as_number, words))
    return codes


def _parse_positions(context: Any, parameter: Any, text: str | None) -> Any:
    if text is None:
        return None
    positions = {}
    for entry in text.split(","):
        found = re.fullmatch(r"\s*(.+?)=(\d+)(?:-(\d+))?(?::(\d+))?\s*", entry)
        if not found or found[1] in positions:
            raise click.BadParameter(f"{entry!r}: give each field once, as in wage=10-15:2.")
        name, first, last, decimals = found.groups()
        positions[name] = [int(x) for x in (first, last or first, decimals) if x]
    return positions


_READING: dict[str, dict[str, Any]] = {
    "encoding": {"metavar": "NAME", "help": "The encoding of the file's text, such as cp1251."},
    "separator": {"metavar": "MARK", "help": "What separates its fields: a mark, tab or space."},
    "decimal": {"type": click.Choice([".", ","]), "help": "Its decimal mark."},
    "header_row": {"type": click.IntRange(0), "help": "The header's row, from 1; 0 for none."},
    "names": {"metavar": "A,B", "callback": _listed(str), "help": "A name for every column."},
    "skip": {"metavar": "ROWS", "callback": _listed(int), "help": "Rows that are not data."},
    "sheet": {
        "metavar": "NAME",
        "help": "An Excel sheet or an R data frame, or its number from 1.",
    },
    "codebook": {"metavar": "FILE", "help": "The DDI codebook (.xml) of an IPUMS extract."},
    "widths": {"metavar": "4,5,6", "callback": _listed(int), "help": "Each fixed field's width."},
    "positions": {
        "metavar": "NAME=FIRST-LAST[:DECIMALS],...",
        "callback": _parse_positions,
        "help": "Or where the fields are, from 1, as in year=1-4,wage=10-15:2.",
    },
    "missing": {
        "metavar": "[COLUMN=]CODES",
        "multiple": True,
        "callback": _parse_missing,
        "help": 'Values that mean "not reported", as in wage=-1,999999. May be repeated.',
    },
    "drop_missing": {
        "metavar": "COLUMNS",
        "callback": _listed(str),
        "help": "Leave out the rows in which any of these is missing.",
    },
}
reading = _stack(
    *(click.option(f"--{name.replace('_', '-')}", **how) for name, how in _READING.items()),
    click.option("--labels/--no-labels", default=True, help="Use the file's value labels."),
)
"""The options of ``lz.read``. ``data_file`` collects them."""


def data_file(path: Path | None, arguments: dict[str, Any]) -> Any:
    """Take the flags of ``reading`` out of ``arguments``, and attach them to the path."""
    from laborzoo.data.source import DataFile

    options = {name: arguments.pop(name) for name in (*_READING, "labels")}
    try:
        return None if path is None else DataFile(path, **options)
    except LaborzooError as error:
        raise click.UsageError(str(error)) from error


priors = click.option(
    "--priors",
    default="default",
    callback=_parse_priors,
    help="default, paper, or overrides as JSON or a JSON file.",
)


def output_folder(default: str) -> Decorator:
    """The folder for a command's files."""
    folder = click.Path(file_okay=False, path_type=Path)
    return click.option("--output", type=folder, default=default, help="The folder to write to.")


def _unset_if_default(context: click.Context, flag: click.Parameter, value: int) -> int:
    from laborzoo.arguments import Unset  # It loads NumPy, which --help does without.

    typed = context.get_parameter_source(str(flag.name)) is click.ParameterSource.COMMANDLINE
    return value if typed else Unset(value)


def sampling(seed: int | None = None, cores: bool = True) -> Decorator:
    """The flags that become arguments of ``fit``."""
    parallel = click.option("--cores", type=click.IntRange(1), help="Chains to run at once.")
    return _stack(
        click.option(
            "--draws",
            type=click.IntRange(1),
            default=1000,
            callback=_unset_if_default,
            help="Draws per chain. Unless you set this, Gibbs runs on until it converges.",
        ),
        click.option("--tune", type=click.IntRange(0), default=1000, help="Warm-up per chain."),
        click.option("--chains", type=click.IntRange(1), default=4, help="Independent chains."),
        *[parallel] * cores,
        click.option(
            "--seed", "random_seed", type=click.IntRange(0), default=seed, help="Random seed."
        ),
        click.option("--quiet", is_flag=True, help="Show no progress."),
    )


def model_options(name: str) -> Decorator:
    """The flags that become arguments of a model's class."""
    return _stack(
        *map(_model_flag, fields(options_class(name))),
        priors,
        click.option("--wage-scale", type=float, help="The unit of the default priors."),
    )


def for_each_model(main: click.Group, verb: str) -> Decorator:
    """Register ``verb MODEL FILE``. The function gets the model's name and its options."""

    def register(function: Any) -> Any:
        group = click.Group(verb, help=function.__doc__, subcommand_metavar="MODEL FILE [OPTIONS]")
        for name in MODELS:
            group.add_command(_model_command(name, function))
        main.add_command(group)
        return function

    return register


def _model_command(name: str, function: Any) -> click.Command:
    own = fields(options_class(name))

    def run(**arguments: Any) -> None:
        names = [option.name for option in own] + ["priors", "wage_scale"]
        arguments["file"] = data_file(arguments["file"], arguments)
        # A flag that was not given stays a default that the user never chose.
        options, source = {x: arguments.pop(x) for x in names}, click.get_current_context()
        unset = [x.name for x in own if source.get_parameter_source(x.name).name == "DEFAULT"]  # type: ignore[union-attr]
        function(name, {x: value for x, value in options.items() if x not in unset}, **arguments)

    run.__click_params__ = list(function.__click_params__)  # type: ignore[attr-defined]
    return _stack(
        click.command(name, help=options_class(name).__doc__),
        click.argument("file", type=click.Path(path_type=Path)),
        model_options(name),
        columns,
        reading,
        sampling(),
        as_json,
        click.option("--plot", type=NEW_FILE, help="Write a picture to this file."),
    )(run)
