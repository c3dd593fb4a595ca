"""What a panel as a whole can and cannot tell."""

import numpy as np

from laborzoo.errors import DataError
from laborzoo.results.diagnostics import element_name
from laborzoo.step_methods.geweke_keane.state import Panel

from .. import formulas
from .data import Careers
from .structure import DIMS, Structure

_SHOWN = 6


def check(careers: Careers) -> None:
    """Refuse a panel in which an alternative, or an occupation's wage, is never seen."""
    periods = careers.states.period
    for k, name in enumerate(careers.names):
        if not (chosen := careers.choice == k).any():
            raise DataError(
                f"Nobody chooses {name}: no person of the {careers.units:,}, in any period from "
                f"{periods.min()} to {periods.max()}. Its value cannot be estimated. Check the "
                "labels given as occupations=, school= and home=, or add people who choose it."
            )
        if k < len(careers.names) - 2 and np.isnan(careers.wage[chosen]).all():
            row = chosen.argmax()
            person = careers.cohort.ids[careers.cohort.person[row]]
            raise DataError(
                f"No wage is seen in {name}, which person {person} chooses in period "
                f"{periods[row]}. Add its wages, or merge it with another occupation."
            )
    if careers.cohort.effects.shape[1]:
        formulas.refuse_collinear(careers.cohort.effects)


def describe(careers: Careers) -> str:
    """The size of the panel, for the user to check."""
    note = f"The panel has {careers.units:,} people and {careers.choice.size:,} rows."
    unseen = careers.missing.sum()
    return note + f" The wage is unseen in {unseen:,} working rows, which are kept." * bool(unseen)


def caveats(structure: Structure, panel: Panel) -> list[str]:
    """Name the coefficients that only the prior tells apart from the others."""
    if not (names := _redundant(structure, panel)):
        return []
    return [
        f"In these data the regressor of {names} is zero or follows from the others, so the prior "
        "alone decides such coefficients. Lower the degree, or fix them in priors."
    ]


def refuse_unidentified(structure: Structure, panel: Panel) -> None:
    """Without a prior, nothing decides them."""
    if names := _redundant(structure, panel):
        raise DataError(
            f"In these data the regressor of {names} is zero or follows from the others, so the "
            "likelihood has no single maximum. Lower the degree, or fix them in priors."
        )


def _redundant(structure: Structure, panel: Panel) -> str:
    found = []
    for equations in (panel.wages, panel.values):
        names = [
            element_name(name, [structure.coords[dim] for dim in DIMS[name]], index)
            for name, shape in equations.system.shapes.items()
            for index in np.ndindex(shape)
        ]
        root = np.linalg.qr(equations.design, mode="r")
        columns = np.tensordot(root, equations.loading, 1).reshape(-1, len(names))
        spanned = np.zeros((len(columns), 0))
        for k in np.flatnonzero(equations.free):
            left = columns[:, k] - spanned @ (spanned.T @ columns[:, k])
            left -= spanned @ (spanned.T @ left)  # Gram–Schmidt is accurate if done twice.
            if (size := np.linalg.norm(left)) > 1e-10 * np.linalg.norm(columns[:, k]):
                spanned = np.column_stack([spanned, left / size])
            else:
                found.append(names[k])
    return ", ".join(found[:_SHOWN]) + f" and {len(found) - _SHOWN} more" * (len(found) > _SHOWN)
