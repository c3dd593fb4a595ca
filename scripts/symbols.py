"""Write the tables of docs/symbols.md from the descriptions that the models' reports use."""

from collections.abc import Iterator

import laborzoo as lz
from laborzoo.models.registry import MODELS, model_class
from scripts.tables import DOCS, rewrite

# What the equations use and no fit reports.
ASSUMED = {
    "mccall": {
        r"\beta": ("discount", "discount factor"),
        r"\delta": ("separation", "chance that a job ends"),
    },
    "flinn-heckman": {
        r"\rho": ("discount_rate", "discount rate"),
        "m": ("minimum_wage", "minimum wage"),
    },
    "albrecht-axell": {
        r"\delta": ("discount", "discount factor"),
        "b": ("benefit", "unemployment benefit"),
        "m": ("matching_exponent", "power of the share of active firms in the chance of an offer"),
    },
    "ccp-search": {r"\rho": ("discount_rate", "discount rate")},
    "general-ccp-search": {r"\rho": ("discount_rate", "discount rate")},
}


def rows() -> Iterator[str]:
    for name in MODELS:
        model = lz.BurdettMortensen("both") if name == "burdett-mortensen" else model_class(name)()
        yield from (f"## [{type(model).__name__}]({name}.md)", "")
        yield from ("| symbol | name | meaning | unit |", "|---|---|---|---|")
        for variable, term in model._description().terms.items():
            if term.symbol:
                symbol = term.symbol.replace("|", r"\mid ")
                yield f"| ${symbol}$ | `{variable}` | {term.words} | {term.unit} |"
        for symbol, (option, words) in ASSUMED.get(name, {}).items():
            yield f"| ${symbol}$ | `{option}` | {words}, an option | |"
        yield ""


if __name__ == "__main__":
    rewrite(DOCS / "symbols.md", "symbols", [*rows()][:-1])
