"""The order in which the GHK recursion takes a choice's rivals, and the shocks that go with it.

Alternatives are numbered: the occupations, school, home. A *pattern* is twice the choice, plus one
for a person who was in school the period before.
"""

from functools import cache

import numpy as np


@cache
def orders(jobs: int) -> np.ndarray:
    """By pattern: the chosen alternative, and then its rivals.

    The occupations come last, since wages usually vary more than tastes. Of school and home, the
    closer rival comes first.
    """
    school, home = jobs, jobs + 1
    return np.array(
        [
            [chosen, *(k for k in (*unpaid, *range(jobs)) if k != chosen)]
            for chosen in range(home + 1)
            for unpaid in ((home, school), (school, home))
        ]
    )


@cache
def contrasts(jobs: int) -> tuple[np.ndarray, np.ndarray]:
    """By pattern, the matrices that take the wage and the taste shocks to the recursion's."""
    order = orders(jobs)
    less_home = np.eye(jobs + 2, jobs + 1)[order]
    return np.eye(jobs)[order[order < jobs].reshape(-1, jobs)], less_home[:, 1:] - less_home[:, :1]
