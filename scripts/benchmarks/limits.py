"""Confidence limits for each sample of a batch."""

from functools import partial

import numpy as np

import jaxcens as jc

from .harness import Contender, Job, race, run_r
from .likelihood import Timed, draw, fitting

_IN_R = """sapply(seq_len(nrow(time)), function(i) {
    y <- log(time[i, ]); d <- event[i, ]; low <- log(-log(0.9))
    f <- survreg.fit(matrix(1, length(y)), cbind(y, d), 1 + 0 * y, 0 * y, NULL, control, law, 0, 1, 0)
    b <- f$coefficients; estimate <- b[1] + low * exp(b[2])
    loglik <- function(s, life) { z <- (y - life) / exp(s) + low; sum(d * (z - s) - exp(z)) }
    level <- loglik(b[2], estimate) - qchisq(0.95, 1) / 2
    excess <- function(life) optimize(loglik, b[2] + c(-1, 1), life, maximum = TRUE, tol = 1e-6)$objective - level
    exp(sapply(c(-1, 1), function(side) uniroot(excess, estimate + c(0, side), tol = 1e-8)$root))
})"""


def _limits(method: str, time: np.ndarray, event: np.ndarray) -> Timed:
    sample = jc.Sample(time, event)
    return lambda: jc.interval(jc.Weibull(), sample, method=method, of=jc.Quantile(0.1)).bounds[:, 0]


def limits() -> None:
    time, event = draw(jc.Weibull(), 100, 10_000)
    profile, rstar = (Job(partial(_limits, method, time, event), len(time)) for method in ("profile", "rstar"))
    setup = "control <- survreg.control(); law <- survreg.distributions$extreme"
    in_r = partial(run_r, "survival", setup, _IN_R, time=time[:500], event=event[:500])
    race(
        "The fits and the limits of B10 for 10,000 Weibull samples of 100 units, 30% censored",
        profile.by("jaxcens, by the profile"),
        partial(rstar.by, "jaxcens, by r*", tolerance=None),
        partial(fitting(jc.Weibull, time=time, event=event).by, "jaxcens, the MLE alone", tolerance=None),
        lambda: Contender("R, the profile by uniroot and optimize", in_r, 500),
        rounds=3,
    )


WORKLOADS = (limits,)
