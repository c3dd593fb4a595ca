"""Arcidiacono, Gyetvai, Maurel and Jardim (2023), equation by equation."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats


def expected_max(offered, kept):
    """E max(offered + ε, kept) for a logistic ε, by quadrature."""
    gain = integrate.quad(
        lambda e: (offered + e - kept) * np.exp(-e) / (1 + np.exp(-e)) ** 2,
        kept - offered,
        np.inf,
        epsabs=1e-13,
    )
    return kept + gain[0]


def job_values(flow, offers, cost, separation, rho, changes=0.0, outside=0.0):
    """Value iteration on (2.1)."""
    changes, values = np.broadcast_to(changes, offers.shape), np.zeros(len(flow))
    pace = rho + separation + changes.sum(axis=1) + offers.sum(axis=1)
    for _ in range(100_000):
        best = np.logaddexp(values - cost, values[:, None])
        new = (flow + separation * outside + changes @ values + (offers * best).sum(axis=1)) / pace
        if np.abs(new - values).max() < 1e-14 * (1 + np.abs(new).max()):
            return new
        values = new
    raise AssertionError("Value iteration did not converge.")


def steady_unemployment(flow, rates, jobs, rho):
    return optimize.brentq(
        lambda v: flow + rates @ np.logaddexp(0, jobs - v) - rho * v, -1e4, 1e4, xtol=1e-13
    )


def unemployment_by_ode(flow, rates, jobs, rho, times):
    """(2.4) in continuous time. ``flow`` and ``rates`` are functions, constant after the end."""
    end = steady_unemployment(flow(times[-1]), rates(times[-1]), jobs, rho)

    def slope(t, v):
        return rho * v - flow(t) - rates(t) @ np.logaddexp(0, jobs - v)

    span = times[-1], times[0]
    return integrate.solve_ivp(slope, span, [end], t_eval=times[::-1], rtol=1e-11).y[0, ::-1]


def unemployment_by_step(flow, rates, jobs, rho, step):
    """(2.4) with a forward difference. The last duration lasts for ever."""
    values = [steady_unemployment(flow[-1], rates[-1], jobs, rho)]
    for b, a in zip(flow[-2::-1], rates[-2::-1], strict=True):
        values.append(steady_unemployment(b + values[-1] / step, a, jobs, rho + 1 / step))
    return np.array(values[::-1])


def random_economy(rng, states=2, kinds=2, wages=6, durations=4):
    """The general model, with CRRA utility and ordered-logit offers to the unemployed."""
    pay, cutoffs = np.linspace(1, 3, wages), np.sort(rng.normal(0, 1.5, wages - 1))
    cost = rng.uniform(0.3, 1.2, (kinds, kinds))
    within = rng.uniform(0, 0.02, (states, kinds, wages, kinds, wages))
    within *= 1 - np.eye(kinds * wages).reshape(kinds, wages, kinds, wages)
    index = rng.uniform(0.7, 1.3, (durations, states, kinds, 1)) * cutoffs
    index += rng.normal(0, 0.5, (durations, states, kinds, 1))
    parameters = {
        "wage_utility": 1.3 * (pay**-0.7 - 1) / -0.7,
        "amenities": np.append(0, rng.normal(0, 0.2, kinds - 1)),
        "offers": rng.dirichlet(np.full(wages, 8), (states, kinds)),
        "arrival": rng.uniform(0.2, 0.8, (states, kinds, kinds)),
        "switching_cost": (cost + cost.T) / 2,
        "separation": rng.uniform(0.1, 0.4, (states, kinds)),
        "within_firm": within,
        "state_changes": rng.uniform(0.2, 0.6, (states, states)) * (1 - np.eye(states)),
        "unemployment_flow": rng.normal(-1, 0.5, (durations, states)),
        "unemployed_arrival": rng.uniform(0.8, 2, (durations, states, kinds)),
        "unemployed_offers": np.diff(special.expit(index), prepend=0, append=1),
        "discount_rate": 0.05,
        "step": 0.25,
    }
    return SimpleNamespace(parameters=parameters, wages=pay, cutoffs=cutoffs, crra=(1.3, 1.7))


def solve_economy(parameters):
    """Both value functions by iterating on them together, and the hazards of A1 to A4."""
    e = SimpleNamespace(**parameters)
    offered = np.einsum("kst,ktv->kstv", e.arrival, e.offers)[:, :, None]
    rates = e.unemployed_arrival[..., None] * e.unemployed_offers
    cost, cycle = e.switching_cost[:, None, :, None], e.state_changes.sum(axis=1)
    pace = e.discount_rate + e.separation + e.arrival.sum(axis=2) + cycle[:, None]
    pace = pace[..., None] + e.within_firm.sum(axis=(3, 4))
    idle_pace = e.discount_rate + 1 / e.step + cycle + e.unemployed_arrival.sum(axis=2)
    jobs, idle = np.zeros(e.offers.shape), np.zeros(e.unemployment_flow.shape)
    for _ in range(4000):
        best = np.logaddexp(jobs[:, None, None] - cost, jobs[..., None, None])
        jobs = (
            e.wage_utility
            + e.amenities[:, None]
            + (e.separation * idle[0][:, None])[..., None]
            + np.einsum("kswtv,ktv->ksw", e.within_firm, jobs)
            + np.einsum("kl,lsw->ksw", e.state_changes, jobs)
            + (offered * best).sum(axis=(3, 4))
        ) / pace
        idle = (
            e.unemployment_flow
            + np.vstack([idle[1:], idle[-1:]]) / e.step
            + idle @ e.state_changes.T
            + (rates * np.logaddexp(jobs, idle[..., None, None])).sum(axis=(2, 3))
        ) / idle_pace
    accepted = special.expit(jobs[:, None, None] - cost - jobs[..., None, None])
    taken = special.expit(jobs - idle[..., None, None])
    hazards = {name: parameters[name] for name in ("separation", "within_firm", "state_changes")}
    hazards |= {"moves": offered * accepted, "exits": rates * taken, "step": e.step}
    return SimpleNamespace(jobs=jobs, idle=idle, accepted=accepted, taken=taken, hazards=hazards)


def market(params, r, wages, horizon, rho=0.05):
    """§5 for type r + 1: offers, values and hazards, by wage bin and by day."""

    def own(name, first=None):
        values = params.get(name, [])
        return np.array(values[r] if first is None else [first, *values][r])

    def ordered_logit(index):
        return np.diff(special.expit(index), prepend=0, append=1)

    log_wage = np.log(np.array(wages) / wages[0])
    first, *steps = params["offer_cutoffs"]
    cutoffs = [first]
    for x in log_wage[1:-1] / log_wage[-1]:
        cutoffs.append(cutoffs[-1] + np.exp(steps[0] + steps[1] * x + steps[2] * x**2))
    cutoffs = np.array(cutoffs)
    shift = params["offer_wage_slope"] * log_wage + own("offer_type_shift", 0)
    shift += params["offer_floor_shift"] * (log_wage == 0)
    m = SimpleNamespace(separation=own("separation"), cost=params["switching_cost"])
    m.utility = params["wage_utility"] * log_wage
    m.offered = own("arrival") * ordered_logit(cutoffs + shift[:, None])
    m.values = job_values(m.utility, m.offered, m.cost, m.separation, rho)
    m.moves = m.offered * special.expit(m.values - m.values[:, None] - m.cost)
    if "unemployed_arrival_curve" not in params:
        return m

    t = np.arange(1, horizon + 1)
    tau = t / horizon
    curve = np.polynomial.polynomial.polyval(tau, params["unemployed_arrival_curve"])
    m.arrival = np.exp(
        curve * own("unemployed_arrival_power", 1) + own("unemployed_arrival_shift", 0)
    )
    shift = own("unemployed_offer_shift") + own("unemployed_offer_trend") * np.log(t)
    m.offers = ordered_logit(own("unemployed_offer_scale") * cutoffs + shift[:, None])
    if "floor_hazard_curve" in params:
        terms = np.array([t**0, 1 / t, np.log(t) / t, tau**2, tau**3])
        lowest = np.exp(own("floor_hazard_curve") @ terms) / (m.arrival * m.offers[:, 0])
    else:
        terms = np.array([np.log(t) / np.log(horizon), tau, tau**3])
        lowest = special.expit(own("acceptance_start") + own("acceptance_rise") @ terms)
    ratio = np.exp(m.values - m.values[0])
    m.accepted = lowest[:, None] * ratio / (1 - lowest[:, None] * (1 - ratio))  # (5.15)
    m.exits = m.arrival[:, None] * m.offers * m.accepted
    return m


def joint_log_likelihood(spells, params, wages, horizon, floors=(0.0,)):
    """The terms of (5.1) before types are summed out, by type and worker."""
    worker, time = np.unique(spells["id"], return_inverse=True)[1], spells["duration"].to_numpy()
    employed, moved = (spells["state"] == "employed").to_numpy(), spells["destination"] == "job"
    laid_off, wage = spells["destination"] == "unemployment", spells["wage"].to_numpy()
    now, later = (spells[n].fillna(1).to_numpy(int) - 1 for n in ("wage_bin", "next_wage_bin"))
    period = spells["period"].to_numpy() - 1 if "period" in spells else np.zeros(time.size, int)
    first, floor = np.append(True, np.diff(worker) != 0) & employed, np.array(floors)[period]
    rows = []
    for r, share in enumerate(params.get("shares", [1.0])):
        m = market(params, r, wages, horizon)
        terms = moved * np.log(m.moves[now, later]) + laid_off * np.log(m.separation)
        terms = terms.to_numpy() - time * (m.separation + m.moves.sum(axis=1)[now])
        if not employed.all():
            days = time[~employed] * 365
            spent = np.clip(days[:, None] - np.arange(horizon), 0, 1) / 365
            day = np.clip(np.ceil(days.round(7)).astype(int), 1, horizon) - 1
            found = moved.to_numpy()[~employed] & (days.round(7) <= horizon)
            terms[~employed] = found * np.log(m.exits[day, later[~employed]])
            terms[~employed] -= spent @ m.exits.sum(axis=1)
        effects = np.append(0, params.get("period_effects", []))[period]
        mean, sd = params["first_log_wage_mean"][r] + effects, params["first_log_wage_sd"][r]
        tobit = np.where(wage > floor, stats.norm.logpdf(np.log(wage), mean, sd), 0.0)
        tobit += np.where(wage <= floor, special.log_ndtr((np.log(wage) - mean) / sd), 0.0)
        rows.append(np.log(share) + np.bincount(worker, terms + first * tobit))
    return np.array(rows)


def log_likelihood(*arguments):
    """(5.1), by worker."""
    return special.logsumexp(joint_log_likelihood(*arguments), axis=0)


def solve_search(m, flow, rates, rho=0.05):
    """V₀ by day and the values of jobs, which depend on each other."""

    def both(start):
        jobs = job_values(m.utility, m.offered, m.cost, m.separation, rho, outside=start)
        return unemployment_by_step(flow, rates, jobs, rho, 1 / 365), jobs

    return both(optimize.newton(lambda start: both(start)[0][0] - start, 1.0, tol=1e-9))


def search_one_by_one(rng, rates, gains, n):
    """Days unemployed and bins accepted, of workers who draw each offer and its shock.

    ``rates`` of offers and ``gains`` from accepting are by day and bin. The last day lasts.
    """
    clock, found, pace = np.zeros(n), np.full(n, -1), rates.sum(axis=1).max()
    while (left := np.flatnonzero(found < 0)).size:
        clock[left] += 365 * rng.exponential(1 / pace, left.size)
        day = np.minimum(clock[left].astype(int), len(rates) - 1)
        offer = (rates.cumsum(axis=1)[day] < pace * rng.random((left.size, 1))).sum(axis=1)
        real = offer < rates.shape[1]
        taken = real & (gains[day, offer * real] + rng.logistic(size=left.size) > 0)
        found[left[taken]] = offer[taken]
    return clock, found


def under_benefits(m, alpha, benefit, benefit_days, assistance, settling_days, shift):
    """Offer rates, gains from accepting, V₀ and b(t) by day, as the manual describes a policy."""
    horizon, rho = len(m.exits), 0.05
    days = max(horizon + settling_days, benefit_days) + 2
    exits = np.vstack([m.exits, np.tile(m.exits[-1], (days - horizon, 1))])
    lowest = special.logit(m.accepted[:, 0]) + shift

    def jobs_at(start):
        return job_values(m.utility, m.offered, m.cost, m.separation, rho, outside=start)

    jobs = jobs_at(optimize.newton(lambda v: jobs_at(v)[0] - v - lowest[0], 0.0, x1=1.0))

    def today(slope):
        """Offers and b(t), if V₀ changes by ``slope`` on the first day after the horizon."""
        value = list(jobs[0] - lowest)
        value.append(2 * value[-1] - value[-2])
        while len(value) <= days:
            passed = len(value) - horizon - 1
            value.append(value[-1] + slope * max(0, 1 - passed / settling_days))
        gains = jobs - np.array(value[:-1])[:, None]
        rates = exits * (1 + np.exp(-gains))
        option = (rates * np.log1p(np.exp(gains))).sum(axis=1)
        return rates, rho * np.array(value[:-1]) - option - 365 * np.diff(value)

    def excess_fall(slope):
        flow = today(slope)[1]
        return flow[horizon] - flow[horizon - 1] - alpha * np.log(assistance)

    rates, flow = today(optimize.brentq(excess_fall, -0.5, 0.5, xtol=1e-15))
    for day in range(days):
        before = 1 if day < horizon else assistance
        after = max(benefit, assistance) if day < benefit_days else assistance
        flow[day] += alpha * np.log(after / before)
    value, jobs = solve_search(m, flow, rates, rho)
    return SimpleNamespace(rates=rates, gains=jobs - value[:, None], value=value, flow=flow)


def mean_days(rates, gains):
    """The integral of the survivor function."""
    *hazards, last = (rates * special.expit(gains)).sum(axis=1) / 365
    days = 1 / last
    for hazard in hazards[::-1]:
        days = (1 - np.exp(-hazard)) / hazard + np.exp(-hazard) * days
    return days


def careers(rng, markets, params, wages, floors, n, years=2.0):
    """Spells of workers who start in a job, by competing risks and by offers drawn one by one."""
    wages, parts = np.array(wages), []
    kinds = rng.choice(len(markets), n, p=params.get("shares"))
    period = rng.integers(len(floors), size=n)

    def record(who, state, duration, wage, destination, later):
        columns = {"id": who, "period": period[who] + 1, "state": state, "duration": duration}
        later = np.where(destination == "job", wages[later % wages.size], np.nan)
        parts.append(
            pd.DataFrame(columns | {"wage": wage, "destination": destination, "next_wage": later})
        )

    for r, m in enumerate(markets):
        who = np.flatnonzero(kinds == r)
        mean = params["first_log_wage_mean"][r] + np.append(0, params["period_effects"])
        wage = rng.lognormal(mean[period[who]], params["first_log_wage_sd"][r])
        wage, left = np.maximum(wage, np.take(floors, period[who])), np.full(who.size, years)
        risks = np.column_stack([m.moves, np.broadcast_to(m.separation, wages.size)])
        while who.size:
            clocks = rng.exponential(1 / risks[np.abs(np.log(wage[:, None] / wages)).argmin(1)])
            time, later = np.minimum(clocks.min(axis=1), left), clocks.argmin(axis=1)
            end = np.select([time == left, later < wages.size], ["censored", "job"], "unemployment")
            record(who, "employed", time, wage, end, later)
            left, out = left - time, end == "unemployment"

            offers = m.arrival[:, None] * m.offers
            days, later[out] = search_one_by_one(rng, offers, special.logit(m.accepted), out.sum())
            limit = np.minimum(left[out], len(offers) / 365)
            end[out] = np.where(days / 365 < limit, "job", "censored")
            time = np.minimum(days / 365, limit)
            record(who[out], "unemployed", time, np.nan, end[out], later[out])
            left[out] -= time
            who, wage, left = who[end == "job"], wages[later[end == "job"]], left[end == "job"]
    return pd.concat(parts).sort_values("id", kind="stable", ignore_index=True)


def register(rng, hazards, wages, n, years):
    """Spells of the general model in one aggregate state, from competing exponential clocks.

    Workers begin unemployed. A clock of unemployment is wound again at the end of each stretch.
    """
    moves, within = (hazards[name][0] for name in ("moves", "within_firm"))
    kinds, bins = moves.shape[:2]
    jobs, step, exits = kinds * bins, hazards["step"], hazards["exits"][:, 0]
    layoffs = np.repeat(hazards["separation"][0], bins)
    in_work = np.column_stack([moves.reshape(jobs, jobs), within.reshape(jobs, jobs), layoffs])
    idle = np.pad(exits.reshape(-1, jobs), [(0, 0), (0, jobs + 1)])
    rates = np.vstack([in_work, idle])  # A place from ``jobs`` up is a stretch of unemployment.
    who, place, now, began, rows = np.arange(n), np.full(n, jobs), np.zeros(n), np.zeros(n), []
    while who.size:
        with np.errstate(divide="ignore"):
            clocks = rng.exponential(size=(who.size, 2 * jobs + 1)) / rates[place]
        event, rings = clocks.argmin(axis=1), now + clocks.min(axis=1)
        ages = np.where((place >= jobs) & (place < len(rates) - 1), now + step, np.inf)
        now = np.minimum(np.minimum(rings, ages), years)
        ended, over = now == rings, now == years
        row = [who, place, np.where(ended, event, -1), now - began]
        rows.append(np.column_stack(row)[ended | over])
        place = np.where(ended, np.where(event == 2 * jobs, jobs, event % jobs), place + 1)
        began = np.where(ended, now, began)
        who, place, now, began = (x[~over] for x in (who, place, now, began))
    who, place, event, duration = np.vstack(rows).T
    place, event = place.astype(int), event.astype(int)
    held, hired = np.where(place < jobs, place, -1), np.where(event < 2 * jobs, event, -1)
    columns = {"id": who.astype(int), "duration": duration, "simulated": True}
    columns["state"] = pd.Categorical.from_codes(1 * (held < 0), ["employed", "unemployed"])
    endings = ["censored", "job", "within_firm", "unemployment"]
    columns["destination"] = pd.Categorical.from_codes(event // jobs + 1, endings)
    for prefix, job in {"": held, "next_": hired}.items():
        columns[f"{prefix}job_type"] = np.where(job < 0, np.nan, job % jobs // bins + 1)
        columns[f"{prefix}wage"] = np.where(job < 0, np.nan, np.asarray(wages)[job % bins])
    return pd.DataFrame(columns).sort_values("id", kind="stable", ignore_index=True)
