"""The parameters and their default priors, which are wide enough for any unit of time."""

import math
from dataclasses import replace

from ..parameters import Parameter
from ..priors import Prior
from .options import Options

POWER_PRIOR = Prior("Beta", alpha=2, beta=2)

BY_TYPE = {
    "arrival": Parameter(Prior("LogNormal", mu=math.log(0.3), sigma=2)),
    "layoff_rate": Parameter(Prior("LogNormal", mu=math.log(0.03), sigma=2)),
    "log_match_mean": Parameter(
        Prior("Normal", mu=0, sigma=1, relative=True), above=-math.inf, unit="log wage"
    ),
    "log_match_sd": Parameter(Prior("LogNormal", mu=math.log(0.5), sigma=0.75)),
}


def parameters_of(options: Options) -> dict[str, Parameter]:
    """With job types, those of ``BY_TYPE`` have an element for each."""
    parameters = dict(BY_TYPE)
    for name in BY_TYPE if options.job_types else ():
        shape = (len(options.job_types),)
        parameters[name] = replace(parameters[name], shape=shape, structure="by type")
    reservation = Prior("LogNormal", mu=math.log(0.4), sigma=1, relative=True)
    parameters["reservation_wage"] = Parameter(reservation, unit="wage")
    parameters["bargaining_power"] = Parameter(0.5, at_most=1.0)
    if options.measurement_error:
        parameters["error_sd"] = Parameter(Prior("LogNormal", mu=math.log(0.15), sigma=0.75))
    return parameters
