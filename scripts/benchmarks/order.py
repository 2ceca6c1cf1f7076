"""Order statistics and designs."""

import numpy as np

import jaxcens as jc

from .harness import Contender, ours, race


def moments() -> None:
    removals = np.full(200, 4)

    def exact() -> np.ndarray:
        return np.append(*jc.order_moments(jc.SmallestEV(), removals))

    def simulated() -> np.ndarray:
        draws = np.random.default_rng(0).standard_exponential((100_000, 200))
        z = np.log(np.cumsum(draws / np.arange(1000, 0, -5), 1))
        return np.append(z.mean(0), np.cov(z.T))

    peer = Contender("NumPy, from 100,000 simulated samples", simulated, 1, tolerance=0.02)
    race("Means and covariances for n = 1,000 and m = 200", ours("jaxcens, exact", exact, 1), lambda: peer)


def schemes() -> None:
    model = jc.Weibull()
    ranked = jc.design(model, 20, 5, "scale")

    def one_by_one() -> np.ndarray:
        variances = []
        for scheme in ranked.schemes[:200]:
            means, cov = map(np.asarray, jc.order_moments(model, scheme))
            design = np.column_stack([np.ones(5), means])
            variances.append(np.linalg.inv(design.T @ np.linalg.solve(cov, design))[1, 1])
        return np.array(variances)

    own = ours("jaxcens design", lambda: jc.design(model, 20, 5, "scale").values[:, 0], len(ranked.schemes))
    race(
        "Ranking the 3,876 schemes of n = 20 and m = 5",
        own,
        lambda: ours("order_moments on each in turn", one_by_one, 200),
        rounds=2,
    )


def joint_density() -> None:
    def density(name: str, counts: list[int], removals: list[int]) -> Contender:
        laws = [jc.Weibull().at([0.1 * k], 0.5 + 0.05 * k) for k in range(len(counts))]
        test, time = jc.Heterogeneous(laws, counts, removals), np.linspace(0.05, 1, len(removals))
        return ours(name, lambda: test.logpdf(time), 1, tolerance=None)

    two = density("groups of 990 and 10, m = 200", [990, 10], [4] * 200)
    race(
        "The joint density of heterogeneous units",
        two,
        lambda: density("16 different laws, m = 8", [1] * 16, [1] * 8),
    )


WORKLOADS = moments, schemes, joint_density
