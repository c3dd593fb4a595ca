"""Search and bargaining, on real people and on simulated ones with three types of job."""

import laborzoo as lz
from benchmarks import compressed, race

# Near the estimates of Flabbi and Tejada (2023), and as many people as they have.
TYPES = {
    "arrival": [0.053, 0.090, 0.055],
    "layoff_rate": [0.0096, 0.0157, 0.0317],
    "log_match_mean": [-0.05, 0.30, 0.01],
    "log_match_sd": [0.50, 0.31, 0.34],
    "reservation_wage": 0.066,
    "error_sd": 0.12,
}


def ratios():
    noisy = lz.FlinnHeckman(1, measurement_error=True)
    cases = {
        "`nlswork_labour_force`": (lz.FlinnHeckman(), lz.datasets.load("nlswork_labour_force")),
        "Three types with error, simulated": (noisy, simulated := noisy.simulate(TYPES, 69_117, 1)),
    }
    for label, (model, people) in cases.items():
        names = [name for name in model.priors if name != "bargaining_power"]
        theirs = race.by_nutpie(compressed.flinn_heckman(people, model is noisy), names)
        ours = race.ours(model, people, names)
        yield race.versus(f"{label}: `auto` against PyMC", ours, theirs, at_least=1)
    yield race.growth("Three types with error, simulated", noisy, simulated, 691)
