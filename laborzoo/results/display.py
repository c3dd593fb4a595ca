"""Results as text and as HTML: a heading, a table, and sentences below it."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd


class Displayed:
    """Shows itself in a terminal and in a notebook."""

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        heading, table, remarks = self._display()
        body = table.to_string(formatters=_formatters(table), na_rep="-")
        wrapped = [textwrap.fill(remark, 100) for remark in remarks]
        return "\n".join([textwrap.fill(heading, 100), "", body, "", *wrapped]).rstrip()

    def _repr_html_(self) -> str:
        heading, table, remarks = self._display()
        body = table.to_html(formatters=_formatters(table), na_rep="-", escape=True, border=0)
        below = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)
        return f"<div><p><b>{html.escape(heading)}</b></p>{body}{below}</div>"


def _formatters(table: pd.DataFrame) -> dict[Any, Any]:
    def formatter(column: str) -> Any:
        if column.startswith("ess"):
            return "{:,.0f}".format
        if column.startswith(("z_", "log_", "elpd")) or column.endswith("seconds"):
            return "{:.2f}".format
        if column.startswith(("mcse", "se", "sd")):
            return "{:.3g}".format
        return "{:.3f}".format if column == "r_hat" else "{:.6g}".format

    return {column: formatter(str(column)) for column in table.select_dtypes("float")}
