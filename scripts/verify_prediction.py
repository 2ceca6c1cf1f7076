"""The coverage of 90% forecasts and prediction intervals with about 20 failures, beside that of plug-in ones.

The samples are drawn with NumPy. Each is scored by the exact chance that its interval holds the future, which has far
less noise than one future for each sample would.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import jaxcens as jc

LAW, TAILS = stats.weibull_min(2), np.array([0.05, 0.95])


def future_failures(rng: np.random.Generator, **options: object) -> tuple[float, float]:
    """Four cohorts of 500, and the failures of the next 0.15."""
    ages = np.array([0.04, 0.08, 0.11, 0.14])
    failed = rng.binomial(500, LAW.cdf(ages))
    times = LAW.ppf(rng.random(failed.sum()) * LAW.cdf(np.repeat(ages, failed)))
    sample = jc.Sample([*times, *ages], [1] * len(times) + [0] * 4, [1] * len(times) + [*(500 - failed)])
    found, mass = jc.forecast(jc.Weibull(), sample, 0.15, **options), np.ones(1)
    for left, chance in zip(500 - failed, 1 - LAW.sf(ages + 0.15) / LAW.sf(ages)):
        mass = np.convolve(mass, stats.binom.pmf(np.arange(left + 1), left, chance))
    return mass[found.lower : found.upper + 1].sum(), mass[found.plug_in[0] : found.plug_in[1] + 1].sum()


def after_type_two(rng: np.random.Generator, **options: object) -> tuple[float, float]:
    """1,000 units until the 20th failure, and the failures of the next 0.15."""
    times = np.sort(LAW.rvs(1000, random_state=rng))[:20]
    found = jc.forecast(jc.Weibull(), jc.Sample.progressive(times, [0] * 19 + [980]), 0.15, **options)
    count = stats.binom(980, 1 - LAW.sf(times[-1] + 0.15) / LAW.sf(times[-1]))
    exact, naive = (count.cdf(high) - count.cdf(low - 1) for low, high in ((found.lower, found.upper), found.plug_in))
    return exact, naive


def _type_one(rng: np.random.Generator) -> tuple[jc.Sample, float]:
    life, end = LAW.rvs(60, random_state=rng), LAW.ppf(1 / 3)
    return jc.Sample(np.minimum(life, end), life < end), end


def new_unit(rng: np.random.Generator, **options: object) -> tuple[float, float]:
    """After a Type-I test of 60 units."""
    sample, _ = _type_one(rng)
    found = jc.prediction_interval(jc.Weibull(), sample, level=0.9, **options)
    plug_in = np.asarray(jc.fit(jc.Weibull(), sample, options["estimator"]).law.quantile(TAILS))
    return np.ptp(LAW.cdf(found.bounds)), np.ptp(LAW.cdf(plug_in))


def later_failure(rng: np.random.Generator, **options: object) -> tuple[float, float]:
    """Failure 45 of that test, had it gone on."""
    sample, end = _type_one(rng)
    share = stats.beta(45 - sample.n_failed, 60 - 45 + 1)  # of the survivors' chance that is used up by then
    found = jc.prediction_interval(jc.Weibull(), sample, 45, 0.9, **options)
    law = jc.fit(jc.Weibull(), sample, options["estimator"]).law
    plug_in = np.asarray(law.quantile(1 - np.asarray(law.sf(end)) * (1 - share.ppf(TAILS))))
    exact, naive = (np.ptp(share.cdf(1 - LAW.sf(bounds) / LAW.sf(end))) for bounds in (found.bounds, plug_in))
    return exact, naive


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    samples = parser.parse_args().samples
    jc.configure()
    warnings.simplefilter("ignore", jc.FitWarning)  # of the odd replicate that has no estimate
    print("| Prediction | Estimator | Coverage (%) | Plug-in |\n|---|---|---|---|")
    for trial in (future_failures, after_type_two, new_unit, later_failure):
        # JamesType has no root in a fleet of which 98% survive.
        robust = jc.ReweightedMLE() if trial is future_failures else jc.JamesType(1.5)
        for estimator in (jc.MLE(),) if trial is after_type_two else (jc.MLE(), robust):
            rng = np.random.default_rng(0)
            scores = 100 * np.array([trial(rng, estimator=estimator, replicates=1000, key=k) for k in range(samples)])
            cells = (f"{mean:.1f} ± {sd / samples**0.5:.1f}" for mean, sd in zip(scores.mean(0), scores.std(0)))
            print(f"| {trial.__name__} | {estimator.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
