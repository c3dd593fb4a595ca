"""Workers who live event by event, and their economies' equations solved by brute force.

Nothing here uses a steady-state formula. Everyone starts unemployed, long before the interview.
"""

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

from tests.reference.parts import between

# Search and bargaining.


def nash_wage(match, r, power, minimum=0.0):
    """NaN where no job forms."""
    wage = np.maximum(r + power * (match - r), minimum)
    return np.where(match >= max(r, minimum), wage, np.nan)


def bargainers(rng, n, p, power=0.5, minimum=0.0, until=600.0, discount_rate=0.0):
    """A cross-section at the time ``until``, with the present values of what came before it."""
    names = "arrival", "layoff_rate", "log_match_mean", "log_match_sd"
    arrival, layoff, mean, sd = (np.atleast_1d(p[name]) for name in names)
    now, began, kind = np.zeros(n), np.zeros(n), np.full(n, -1)
    wage, match, earned, idle = np.full(n, np.nan), np.full(n, np.nan), np.zeros(n), np.zeros(n)
    who = np.arange(n)
    while who.size:
        searching = kind[who] < 0
        wait = rng.exponential(1 / np.where(searching, arrival.sum(), layoff[kind[who]]))
        weight = np.exp(-discount_rate * now[who]) * -np.expm1(-discount_rate * wait)
        earned[who] += weight * np.nan_to_num(wage[who])
        idle[who] += weight * searching
        now[who] += wait
        who, searching = who[now[who] < until], searching[now[who] < until]
        met = rng.choice(arrival.size, who.size, p=arrival / arrival.sum())
        value = rng.lognormal(mean[met], sd[met])
        paid = nash_wage(value, p["reservation_wage"], power, minimum)
        hired = searching & ~np.isnan(paid)
        began[who] = np.where(hired | ~searching, now[who], began[who])
        kind[who] = np.where(hired, met, -1)
        wage[who], match[who] = np.where(hired, [paid, value], np.nan)
    s, employed = p.get("error_sd", 0.0), kind >= 0
    columns = {"employed": employed, "wage": wage * rng.lognormal(-(s**2) / 2, s, n)}
    columns["duration"], columns["job_duration"] = np.where(
        [~employed, employed], until - began, np.nan
    )
    if arrival.size > 1:
        columns["job_type"] = np.where(employed, kind + 1, np.nan)
    return pd.DataFrame(columns).assign(match=match, earned=earned, idle=idle)


def value_of_search(p, income, discount_rate, power=0.5, minimum=0.0):
    """ρU, from the Bellman equations of the unemployed and the employed, for one type of job."""
    matches = stats.lognorm(p["log_match_sd"], scale=np.exp(p["log_match_mean"]))

    def gap(r):
        def gain(x):
            wage, unemployed = nash_wage(x, r, power, minimum), r / discount_rate
            job = (wage + p["layoff_rate"] * unemployed) / (discount_rate + p["layoff_rate"])
            return (job - unemployed) * matches.pdf(x)

        least = max(r, minimum, 0)
        edges = np.maximum([0, r + (minimum - r) / power, *matches.isf([0.5, 1e-14])], least)
        return income + p["arrival"] * between(gain, edges) - r

    return optimize.brentq(gap, income, matches.isf(1e-12), xtol=1e-12)


def bargained_density(wage, mean, sd, r, power, minimum=0.0):
    """At the minimum it is a probability."""
    matches = stats.lognorm(sd, scale=np.exp(mean))
    match, formed = r + (wage - r) / power, matches.sf(max(r, minimum))
    if wage == minimum:
        return (matches.cdf(match) - matches.cdf(minimum)) / formed
    return matches.pdf(match) / power / formed * (wage > max(r, minimum))


def reported_density(report, mean, sd, r, power, s, minimum=0.0):
    matches, error = (
        stats.lognorm(sd, scale=np.exp(mean)),
        stats.lognorm(s, scale=np.exp(-s * s / 2)),
    )

    def given(x):
        wage = nash_wage(x, r, power, minimum)
        return matches.pdf(x) * error.pdf(report / wage) / wage

    near = r + (report * np.exp(s * np.array([-6, 0, 6])) - r) / power
    edges = np.maximum([0, r + (minimum - r) / power, *near, matches.isf(1e-18)], max(r, minimum))
    return between(given, edges) / matches.sf(max(r, minimum))


# The job ladder.


def climbers(rng, n, p, offer, followed=3.0, until=60.0):
    """People at an interview, followed to their first move. A NaN offer is one that is lost."""
    rates = [p["layoff_rate"], p.get("reallocation_rate", 0.0), p["employed_arrival"]]
    now, wage, who = np.zeros(n), np.full(n, np.nan), np.arange(n)
    time, next_wage = np.full(n, np.inf), np.full(n, np.nan)
    while who.size:
        searching, fresh = np.isnan(wage[who]), offer(rng, who.size)
        now[who] += rng.exponential(1 / np.where(searching, p["arrival"], sum(rates)))
        event = rng.choice(3, who.size, p=np.divide(rates, sum(rates)))
        new = np.select(
            [searching | (event == 1), event == 2], [fresh, np.fmax(wage[who], fresh)], np.nan
        )
        changes, later = ~np.isclose(new, wage[who], 0, 0, equal_nan=True), now[who] > until
        wage[who] = np.where(later, wage[who], new)
        time[who[changes & later]] = now[who[changes & later]] - until
        next_wage[who] = new
        who = who[~(changes & later) & (now[who] < until + followed)]
    employed, ended = ~np.isnan(wage), time <= followed
    destination = np.where(np.isnan(next_wage), "unemployment", "job")
    job_duration, duration = np.where([employed, ~employed], np.minimum(time, followed), np.nan)
    return pd.DataFrame(
        {
            "employed": employed,
            "wage": wage,
            "job_duration": job_duration,
            "job_completed": ended & employed,
            "destination": np.where(ended & employed, destination, ""),
            "duration": duration,
            "completed": ended & ~employed,
            "next_wage": np.where(ended, next_wage, np.nan),
        }
    )


def posted_wages(firms, p, lowest):
    """The wage of a firm of each productivity, from the first-order conditions. NaN is closed."""
    start, leaving = max(lowest, firms.support()[0]), p["layoff_rate"] + p["reallocation_rate"]

    def slope(x, wage):
        poaching = p["employed_arrival"]
        return 2 * poaching * firms.pdf(x) * (x - wage) / (leaving + poaching * firms.sf(x))

    ends = start, firms.isf(1e-12)
    path = integrate.solve_ivp(slope, ends, [lowest], "DOP853", dense_output=True, rtol=1e-11).sol
    return lambda x: np.where(x >= start, path(np.clip(x, *ends))[0], np.nan)


class Earnings:
    """The wages of the employed, from their log density by quadrature."""

    def __init__(self, knots, shape, lower, upper, level=1.0):
        logs, heights = np.log(knots) + np.log(level), np.append(0, np.cumsum(shape))
        self.edges = np.r_[logs[0] - 40 / lower, logs, logs[-1] + 40 / upper]
        self.heights = np.r_[-40, heights, heights[-1] - 40]
        self.total = between(self._height, self.edges)

    def _height(self, x):
        return np.exp(np.interp(x, self.edges, self.heights))

    def pdf(self, wage):
        return self._height(np.log(wage)) / wage / self.total

    def cdf(self, wage):
        return between(self._height, np.minimum(self.edges, np.log(wage))) / self.total

    def offers(self, wage, kappa):
        """1 − F and f, at which the flows into and out of the jobs that pay less are equal."""
        below = self.cdf(wage)
        better = (1 - below) / (1 + kappa * below)
        return better, self.pdf(wage) * (1 + kappa * better) / (1 + kappa * below)


def job_density(earnings, rates, value, completed=True, reason_seen=True, next_top_code=np.inf):
    (layoff, meeting, forced), (wage, time, moved, next_wage) = rates, value
    kappa = meeting / (layoff + forced)
    leaving = layoff + forced + meeting * earnings.offers(wage, kappa)[0]
    density = earnings.pdf(wage) * np.exp(-leaving * time)
    if not (completed and reason_seen and moved):
        return density * (1.0 if not completed else layoff if reason_seen else leaving)
    if next_wage < next_top_code:
        return (
            density * (forced + meeting * (next_wage > wage)) * earnings.offers(next_wage, kappa)[1]
        )
    beyond = [earnings.offers(x, kappa)[0] if x else 1.0 for x in (next_wage, max(next_wage, wage))]
    return density * (forced * beyond[0] + meeting * beyond[1])
