"""What a Geweke–Keane fit takes as given."""

from laborzoo.results.assumptions import Alternative, Assumption, trimming
from laborzoo.results.fit import Fit

from .data import Careers
from .options import Options
from .polynomial import is_allowed

_DECIDED = "experience_return", "experience_curvature", "future"


def assumptions(fit: Fit[Options, Careers]) -> list[Assumption]:
    """A trimmed wage keeps its row, because every later state follows from the choice in it."""
    degree, jobs = fit.model.degree, len(fit.checked.names) - 2
    others = [n for n in (degree - 1, degree + 1) if is_allowed(jobs, n)]
    each = [Alternative(f"degree = {n}", {"degree": n}) for n in others]
    return [Assumption("degree", degree, each, _DECIDED), trimming(fit, blank=True)]
