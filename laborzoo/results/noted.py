"""A DataFrame that shows, under itself, what it assumes."""

import html
import textwrap

import pandas as pd


class Noted(pd.DataFrame):
    """Its sentences are ``attrs["notes"]``. A counterfactual's columns are shown under the
    headings before, after and change."""

    @property
    def _constructor(self) -> type["Noted"]:
        return Noted

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, 100) for note in notes_of(self)]
        return "\n".join([repr(self._headed()), "", *notes]).rstrip()

    def _repr_html_(self) -> str | None:
        body = self._headed()._repr_html_()
        return body and body + "".join(f"<p>{html.escape(note)}</p>" for note in notes_of(self))

    def _headed(self) -> pd.DataFrame:
        plain = pd.DataFrame(self)
        if not is_counterfactual(plain):
            return plain
        headings = {"baseline": "before"} | dict.fromkeys(("mean", "sd", "lower", "upper"), "after")
        headings["probability_rises"] = "change"
        above = ["change" if str(x).startswith("change_") else headings.get(x, "") for x in plain]
        return plain.set_axis(pd.MultiIndex.from_arrays([above, plain.columns]), axis="columns")


def noted(frame: pd.DataFrame, *sentences: str) -> pd.DataFrame:
    """With these sentences after any that it has."""
    table = Noted(frame)
    table.attrs = frame.attrs | {"notes": tuple(dict.fromkeys([*notes_of(frame), *sentences]))}
    return table


def notes_of(frame: pd.DataFrame | pd.Series) -> tuple[str, ...]:
    """The sentences under a table."""
    return tuple(frame.attrs.get("notes", ()))


def is_counterfactual(frame: pd.DataFrame) -> bool:
    """Whether it has outcomes before and after a policy, and their changes."""
    return {"baseline", "mean", "change_mean"} <= {*frame.columns}
