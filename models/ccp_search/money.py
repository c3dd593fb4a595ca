"""Switching costs and amenities in money, by the marginal utility of the mean wage."""

from collections.abc import Mapping

_AMENITIES = (
    "amenity_money is the rise in the wage that would make the first job type as pleasant as "
    "another, and amenity_share is that over the wage."
)


def priced(
    utility: float, wage: float, costs: Mapping[object, float], amenities: Mapping[object, float]
) -> dict[str, float]:
    """``utility`` is that of one more log point of ``wage``. A label of None gives a plain name."""
    found = {}
    for names, values in (
        (("switching_cost_years", "switching_cost_money"), costs),
        (("amenity_share", "amenity_money"), amenities),
    ):
        for name, unit in zip(names, (1, wage), strict=True):
            for label, x in values.items():
                found[name if label is None else f"{name}[{label}]"] = unit * x / utility
    return found


def notes(wage: float, amenities: bool = False) -> list[str]:
    """What the figures mean."""
    return [
        f"Money is at the margin, at the mean wage of {wage:.4g}. switching_cost_years is the cost "
        "of a move in years of that pay, and switching_cost_money in the wage's unit, paid for one "
        "year. That is the mean over all offers. Those who do move drew a good shock, so their "
        "own cost is lower.",
        *[_AMENITIES] * amenities,
    ]
