"""How often limits miss on each side, and how the tests of two groups fare: the tables of the manual.

python scripts/verify_coverage.py [replicates]
"""

import sys
import warnings

import numpy as np

import jaxcens as jc


def misses(replicates: int) -> None:
    weibull, b10 = jc.Weibull().of(scale=100, shape=2), jc.Quantile(0.1)
    stressed = jc.Weibull().of(intercept=8, x=-1, shape=2)
    settings = {
        "Weibull B10; 20 units, stopped when 40% should have failed": (
            jc.Population(weibull, censoring=jc.TypeI(float(weibull.quantile(0.4)))), 20, b10),
        "Weibull B10; 10 units, complete": (jc.Population(weibull), 10, b10),
        "Weibull B10; 20 units, stopped at the 5th failure": (jc.Population(weibull, censoring=jc.TypeII(5)), 20, b10),
        "Weibull B10; 20 units, 62% censored at random": (
            jc.Population(weibull, censoring=jc.RandomCensoring(jc.Exponential().of(scale=80))), 20, b10),
        "Gamma B10, shape 2; 15 units, stopped at the 10th failure": (
            jc.Population(jc.Gamma().of(shape=2, scale=10), censoring=jc.TypeII(10)), 15, b10),
        "Weibull B10 at stress 0; 10 units each at 2, 3 and 4, 46% censored": (
            jc.Population(stressed, x=[2, 3, 4], censoring=jc.TypeI(130)), 30, jc.Quantile(0.1, x=0)),
        "GEV 100-year level, xi 0.1; 40 years": (
            jc.Population(jc.GEV().of(location=100, sigma=30, xi=0.1)), 40, jc.ReturnLevel(100)),
    }  # fmt: skip
    for name, (population, n, quantity) in settings.items():
        model, methods = type(population.law.model)(), ["wald", "profile", "rstar"]
        study = jc.Study(
            model, population, n, [jc.MLE()], of={"it": quantity}, intervals=methods, replicates=replicates
        )
        table = jc.run_study(study)
        cells = [f"{100 * row['too_high']:.1f}, {100 * row['too_low']:.1f}" for row in table.rows]
        print(
            "|",
            " | ".join([name, *cells]),
            "|",
            f"failed fits: {table['failure_rate'][0]:.2%}",
            *table.notes,
            flush=True,
        )


def rejections(replicates: int) -> None:
    """Two groups of 40, of shape 2, stopped when 82% of the first should have failed."""
    rng, stop = np.random.default_rng(0), 1000 * np.sqrt(-np.log(0.18))
    for name, factor, slips in (
        ("Alike", 1, 0),
        ("Alike, two slips", 1, 2),
        ("1.35", 1.35, 0),
        ("1.35, two slips", 1.35, 2),
    ):
        life = 1000 * rng.weibull(2, (replicates, 2, 40)) * np.array([[1], [factor]])
        time, event = np.minimum(life, stop), life < stop
        time[:, 1] *= np.where(event[:, 1] & (np.cumsum(event[:, 1], -1) <= slips), 1e-3, 1)
        rates = []
        for estimator in (jc.MLE(), jc.ReweightedMLE()):
            tables = [jc.compare_groups(jc.Weibull(), jc.Sample(*one), estimator) for one in zip(time, event)]
            rates.append(np.mean([table["p_value"] < 0.05 for table in tables if len(table) == 3], 0))
            print(name, estimator.name, "shape, scale, both:", (100 * rates[-1]).round(1), flush=True)


if __name__ == "__main__":
    jc.configure()
    warnings.simplefilter("ignore", jc.FitWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 10_000
    rejections(count * 3 // 10)
    misses(count)
