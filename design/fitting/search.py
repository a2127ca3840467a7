"""Finding the form of each element of one output, and starting values that lead to the best minimum."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .noise import Noise
from .squares import LONGEST_LAG, Model, Problem, solve
from .terms import Term, parameters_of

RESOLUTION = 1e-4
"""Detail below this share of the output's range earns no parameter, however clean the data."""
NEEDED = 1.12
"""An element is never dropped if that makes the residual larger by this factor."""
_SIMPLER = {
    "second": ("first",),
    "underdamped": ("first", "second"),
    "second+lead": ("first", "second", "underdamped"),
    "integrator": ("first",),
    "first+integrator": ("integrator", "first", "second"),
}


class Search:
    """Starts from plain elements, and adds all the detail that white noise would not explain.

    If that leaves a white residual, it stands. If not, the detail may be noise or misfit: it is added again a step
    at a time, under a stricter test.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sources = [j for j, rule in enumerate(problem.rules) if rule.forms and problem.watched[j] > 0]
        self.price = math.log(max(len(problem.y), 20))
        self.floor = max(RESOLUTION * np.ptp(problem.y), 1e-150) ** 2

    def run(self, start: Sequence[Term] = ()) -> Model:
        plain = self.problem.improve(start)
        for _ in range(3):
            before, plain = plain, self.regridded(plain)
            if self.score(plain) > self.score(before) - 1:
                break
        rich = self.enriched(plain)
        if rich is plain:
            return self.pruned(plain)
        if Noise(rich).is_white and Noise(rich := self.pruned(rich)).is_white:
            return rich
        model = plain
        while better := self.warranted(model, rich):
            model = better
        return self.pruned(model)

    def enriched(self, model: Model) -> Model:
        """The model with all the detail that would be real if the noise were white."""
        for _ in range(2):
            before = model
            for source in (None, *self.sources):
                model = self.best(model, self.richer(model, source))
            if self.score(model) > self.score(before) - 1:
                break
            model = self.regridded(model)
        return model

    def warranted(self, model: Model, rich: Model) -> Model | None:
        """The best step to more detail, if it pays even when all that the model now misses is counted as noise.

        A real plant is never quite linear, and extra parameters can mimic that with gains that mean nothing. So a
        step that rewrites the gains needs twice the usual evidence, and one that leaves them alone needs half.
        """
        noise, floor = Noise(model), self.floor * len(model.residual)

        def profit(fit: Model) -> float:
            samples = model.error / (noise.along(fit.residual - model.residual) + self.floor)
            evidence = samples * math.log((model.error + floor) / (fit.error + floor))
            price = max(self.cost(fit) - self.cost(model), self.price) * (2 if _rewrites(model, fit) else 0.5)
            return evidence - price

        steps = (self.problem.improve(terms) for j in (None, *self.sources) for terms in self.richer(model, j))
        best = max([rich, *filter(self.is_credible, steps)], key=profit)
        return best if profit(best) > 0 else None

    def cost(self, model: Model) -> float:
        """The parameters' share of the criterion. An integrator or a very long lag counts extra."""
        extra = sum(2 * term.integrates + 2 * term.slow + term.unsettled for term in model.terms)
        return self.price * (len(model.keys) + model.adjustable.sum() + extra)

    def score(self, model: Model) -> float:
        """The Bayesian information criterion for white noise."""
        size = len(model.residual)
        return size * math.log(model.error / size + self.floor) + self.cost(model)

    def best(self, model: Model, candidates: Iterator[list[Term]]) -> Model:
        return min([model, *filter(self.is_credible, map(self.problem.improve, candidates))], key=self.score)

    def is_credible(self, model: Model) -> bool:
        """Whether there are rows enough for the model, and any unsettled start shows at the start of a record.

        Tails that only grow later would be standing in for the response to the first move, and take from its gain.
        """
        if 2 * self.cost(model) / self.price > len(model.residual):
            return False
        tails = np.setdiff1d(np.arange(model.places[-1]), model.places)
        curve = model.weights[tails] @ model.basis[tails]
        terms = [(term.source, term) for term in model.terms if term.source is not None]
        for one, rows in zip(self.problem.series, self.problem.rows, strict=True):
            firsts = (time + term.values["delay"] for j, term in terms for time in one.inputs[j].times[:1])
            arrival = min(firsts, default=one.t[-1])
            t = np.linspace(one.t[0], one.t[-1], 200)
            slopes = abs(np.diff(np.interp(t, one.t, curve[rows])))
            shown = np.ptp(curve[rows][: max(one.t.searchsorted(arrival), 1)])
            hidden = any(
                term.unsettled and one.inputs[j].start and term.values["delay"] > arrival / 2 for j, term in terms
            )
            if hidden or slopes[0] > slopes.max() / 2 or shown**2 > 100 * model.error / len(curve):
                return True
        return not len(tails)

    def regridded(self, model: Model) -> Model:
        """The model after each element in turn has been tried afresh from the best points of a grid."""
        for source in self.sources:
            own, others = _parted(model, source)
            form = self.problem.rules[source].forms[0]
            points = [self.begun(point, any(t.unsettled for t in own)) for point in self.grid(source, form, model)]
            starts = [start for point in points for start in self.recast(point, form)]
            candidates = ([*others, start] for start in starts)
            model = self.best(model, candidates) if own else min(map(self.problem.improve, candidates), key=self.score)
        return model

    def grid(self, source: int, form: str, model: Model) -> list[Term]:
        """The lags and delays that explain most of what the other elements cannot, even if those shift a little."""
        problem, probe = self.problem, Term(source, "first", {})
        rest = Model(problem, _parted(model, source)[1]) if any(t.source == source for t in model.terms) else model
        placed = [k for k, term in enumerate(model.terms) if term.source != source]
        known = np.concatenate([rest.basis, model.slopes()[[k in placed for k, _ in model.keys]]])
        gram = known @ known.T
        y = rest.residual - solve(gram, known @ rest.residual) @ known
        low, high = problem.bounds(probe, "delay")
        reach = np.append(np.geomspace(problem.step / 2, problem.span, 24), np.linspace(0, high - max(low, 0), 24))
        echo = self.echo(source, y) - np.geomspace(problem.step, problem.span, 14) + problem.step
        delays = np.unique(np.clip(np.append(max(low, 0) + reach, echo), max(low, 0) if high > 0 else low, high))
        lags = np.unique(np.clip(np.geomspace(problem.step, problem.span, 9), *problem.bounds(probe, "lag")))
        merit = np.zeros((len(lags), len(delays)))
        for row, lag in zip(merit, lags, strict=True):
            term = Term(source, "first+integrator" if form.endswith("integrator") else "first", {"lag": lag})
            shapes = np.hstack([term.response(one.inputs[source], one.t - delays[:, None]) for one in problem.series])
            cross, along, whole = known @ shapes.T, shapes @ y, (shapes**2).sum(1)
            size = np.maximum(whole - (cross * solve(gram, cross)).sum(0), 1e-9 * whole + 1e-200)
            gain = np.clip(along / size, *problem.given(probe, "gain"))
            row[:] = gain * (2 * along - gain * size)
        top = np.pad(merit.max(0), 1, constant_values=-np.inf)
        peaks = np.flatnonzero((top[1:-1] > top[:-2]) & (top[1:-1] >= top[2:]))
        peaks = [k for k in peaks[np.argsort(-top[peaks + 1])][:3] if top[k + 1] >= top.max() - abs(top.max()) / 4]
        return [probe.with_values(lag=lags[merit[:, k].argmax()], delay=delays[k]) for k in peaks]

    def echo(self, source: int, y: np.ndarray) -> float:
        """The shift at which an output most resembles an input. A fast input would slip through a fixed grid."""
        busiest = int(np.argmax([len(one.inputs[source].times) for one in self.problem.series]))
        one, rows = self.problem.series[busiest], self.problem.rows[busiest]
        t, step = np.linspace(one.t[0], one.t[-1], 2 * len(one.t), retstep=True)
        u = Term(source, "first", {}).response(one.inputs[source], t)
        spectra = np.fft.rfft([np.interp(t, one.t, y[rows]), u - u.mean()], 2 * len(t))
        likeness = np.fft.irfft(spectra[0] * spectra[1].conj())[: len(t)]
        return float(step * abs(likeness).argmax())

    def begun(self, term: Term, unsettled: bool) -> Term:
        """The term, from rest or not."""
        values = {name: value for name, value in term.values.items() if not name.startswith("onset")}
        onsets = {f"onset{r}": 0.2 for r in range(len(self.problem.series)) if unsettled}
        return replace(term, values=values | onsets, unsettled=unsettled)

    def recast(self, term: Term, form: str) -> list[Term]:
        """Starting points in another form whose responses resemble the term's."""
        v, step = term.values, self.problem.step
        T = LONGEST_LAG * self.problem.span if term.integrates else max(term.total_lag - v.get("lead", 0), step / 2)
        L = v["delay"] + term.total_lag * term.integrates
        small = v.get("lag2", term.total_lag * term.integrates) or max(min(L, T) / 2, step)
        if form == term.form:
            return [term]
        if form == "integrator":
            starts = [{"delay": L}]
        elif form.endswith("integrator"):
            lags = (small, T / 20) if self.problem.span < T else (T,)
            starts = [{"lag": lag, "lag2": lag / 4, "damping": 0.6, "delay": L - lag / 2} for lag in lags]
        elif form == "first":
            shift = 0.0 if term.integrates else min(v.get("lag2", T / 2), T / 2) / 2
            starts = [{"lag": T - shift, "delay": L + shift}]
        elif form.endswith("lead"):
            starts = [
                {"lag": 0.6 * T, "lag2": 0.3 * T, "damping": 0.7, "lead": -T / 2, "delay": L - T / 2},
                {"lag": 4 * T, "lag2": 1.5 * T, "damping": 0.7, "lead": 6 * T, "delay": L},
                {"lag": 2 * T, "lag2": 0.4 * T, "damping": 0.3, "lead": 1.4 * T, "delay": L},
            ]
        elif form == "second":
            starts = [
                {"lag": T, "lag2": small, "delay": L - small},
                {"lag": 0.7 * T, "lag2": 0.4 * T, "delay": L - T / 5},
            ]
        else:
            starts = [
                {"lag": 0.7 * T, "damping": 0.8, "delay": L - T / 4},
                {"lag": 2 * T, "damping": 0.3, "delay": L - T},
            ]
        kept = [{name: start[name] for name in parameters_of(form)} for start in starts]
        return [self.begun(Term(term.source, form, values), term.unsettled) for values in kept]

    def richer(self, model: Model, source: int | None) -> Iterator[list[Term]]:
        """Other forms for one element, and a start away from rest."""
        own, others = _parted(model, source)
        if source is None:
            if not own and self.problem.rest is None and set(self.sources) - set(self.problem.early):
                for share in 0.02, 0.3:
                    yield [*others, Term(None, "first", {"lag": share * self.problem.span}, unsettled=True)]
                yield [*others, Term(None, "integrator", {}, unsettled=True)]
            return
        if not own:
            return
        term = own[0]
        long = term.integrates or term.total_lag > self.problem.span
        for form in self.problem.rules[source].forms:
            if form != term.form and (long or not form.endswith("integrator")):
                yield from ([*others, start] for start in self.recast(term, form))
        if long and not term.integrates and not term.slow:
            yield [*others, replace(term, slow=True)]
        if not term.unsettled and source not in self.problem.early and self.problem.rest is None:
            yield [*others, self.begun(term, True)]
            if drift := [t for t in others if t.source is None]:
                yield [*(t for t in others if t not in drift), self.begun(term, True)]

    def simpler(self, model: Model) -> Iterator[list[Term]]:
        for term in model.terms:
            others = _parted(model, term.source)[1]
            if term.source is None or self.problem.rules[term.source].may_vanish:
                yield others
            if term.source is None:
                continue
            if term.unsettled:
                yield [*others, self.begun(term, False)]
            if term.slow:
                yield [*others, replace(term, slow=False)]
            for form in _SIMPLER.get(term.form, ()):
                if form in self.problem.rules[term.source].forms:
                    yield [*others, self.recast(term, form)[0]]

    def pruned(self, model: Model) -> Model:
        """The model without whatever costs more than it gains.

        The gain is measured against the noise along the curve by which two models differ. For white noise that is the
        usual criterion. An element also stays, to be reported as doubtful, if the residual grows much without it.
        """
        while model.terms:
            noise, options = Noise(model), []
            for fit in map(self.problem.improve, self.simpler(model)):
                saving = self.cost(model) - self.cost(fit)
                needed = _sources(fit) != _sources(model) and fit.error > NEEDED**2 * model.error + self.floor
                if saving > 0 and not needed and self.is_credible(fit):
                    loss = (fit.error - model.error) / (noise.along(fit.residual - model.residual) + self.floor)
                    options.append((loss / saving, len(options), fit))
            ratio, _, fit = min(options, default=(1, 0, model))
            if ratio >= 1:
                break
            model = fit
        return model


def _rewrites(model: Model, other: Model) -> bool:
    """Whether some gain differs between two models by more than a quarter of the largest effect."""
    old, new = ({term.source: m.gain(k) for k, term in enumerate(m.terms)} for m in (model, other))
    sizes = {term.source: np.ptp(model.basis[place]) for term, place in zip(model.terms, model.places, strict=False)}
    change = max(abs(new.get(j, 0) - old[j]) * size for j, size in sizes.items())
    return bool(change > max(abs(old[j]) * size for j, size in sizes.items()) / 4)


def _sources(model: Model) -> set[int]:
    return {term.source for term in model.terms if term.source is not None}


def _parted(model: Model, source: int | None) -> tuple[list[Term], list[Term]]:
    """The term of one input, if there is one, and the others."""
    return [t for t in model.terms if t.source == source], [t for t in model.terms if t.source != source]
