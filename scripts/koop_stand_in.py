"""Fit the parametric models to a simulated stand-in for the 697 wages of Koop (2002).

The stand-in is evenly spaced quantiles of a beta distribution, with the paper's minimum and
maximum and very nearly its mean and sd.
"""

import numpy as np
from scipy import optimize, stats

import laborzoo as lz

SIZE, MEAN, SD, LOWEST, HIGHEST = 697, 185.38, 71.69, 73.92, 364.72


def stand_in(shapes: np.ndarray) -> np.ndarray:
    return stats.beta.ppf(np.linspace(0, 1, SIZE), *shapes, LOWEST, HIGHEST - LOWEST)


def main() -> None:
    shapes = optimize.fsolve(lambda s: [stand_in(s).mean() - MEAN, stand_in(s).std() - SD], [1, 2])
    data = {"wage": stand_in(shapes), "simulated": [True] * SIZE}
    fits = {
        str(extension): lz.BurdettMortensen(extension, priors="paper").fit(data, random_seed=1)
        for extension in (None, "productivity", "error")
    }
    print(*fits.values(), lz.compare_models(fits).log_bayes_factors(), sep="\n\n")


if __name__ == "__main__":
    main()
