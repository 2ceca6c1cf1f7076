"""Regenerate the tables and examples of the five papers, beside the printed values.

Usage: python scripts/reproduce.py [clarke] [mueller] [basak] [kusanagi] [cramer]

docs/methods.md says where and why a result differs from the published one.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import jaxcens as jc

HERE = Path(__file__).parent


def reference(name: str) -> Any:
    return json.loads((HERE.parent / "tests" / "reference" / f"{name}.json").read_text())


def show(title: str, rows: list[dict[str, Any]], *notes: str) -> None:
    print(jc.Table(rows, title, notes), end="\n\n", flush=True)


def beside(title: str, *rows: tuple[str, float, Any], note: str = "", source: str = "printed") -> None:
    show(
        title,
        [{"value": name, source: printed, "jaxcens": float(ours)} for name, printed, ours in rows],
        *[note] * bool(note),
    )


def clarke() -> None:
    model, sample = jc.Exponential(), jc.dataset("clarke-example")
    trimmed, mle = (jc.fit(model, sample, e).params["scale"] for e in (jc.TrimmedLikelihood(h=2), jc.MLE()))
    beside("Clarke et al., Example 1", ("h = 2", 8.816599, trimmed), ("MLE", 8.742927, mle))

    table, rows = jc.run_study(jc.load_study(HERE / "clarke.toml")).where(parameter="scale"), []
    for theirs in reference("trimmed_simulation")["main"]:
        for ours in table.where(n=theirs["n"], censoring_time=theirs["C"], estimator=theirs["estimator"]).rows:
            distance = (ours["mse"] - theirs["mse"]) / np.hypot(ours["mse_se"], theirs["mse_se"])
            found = {
                "mean": 1 + ours["bias"],
                "mse": ours["mse"],
                "NumPy's mse": theirs["mse"],
                "in s.e.": round(distance, 1),
            }
            rows.append({key: theirs[key] for key in ("n", "C", "estimator")} | found)
    show(
        "Clarke et al., Figures 1 and 2",
        rows,
        "the paper prints only figures, so an independent simulation stands beside ours",
    )


def mueller() -> None:
    alpha, time = 0.1, np.array([0.5, 2.0, 5.0])
    model, cut = jc.Exponential(jc.ProportionalRate()), -np.log(alpha)
    theory = jc.asymptotics(model, jc.TrimmedLikelihood(alpha=alpha), jc.Population(model.at([1.0]), [1.0]))
    rate = (1 - alpha) / (1 - alpha - alpha * cut)
    formula = rate**2 * (np.where(time < cut, (cut * alpha - time) / (1 - alpha), -cut) + 1 / rate)
    influence = [(f"influence at {t:g}", *pair) for t, *pair in zip(time, formula, theory.influence(time)[:, 0])]
    beside("Müller et al., Examples 1 and 2", ("limit", rate, theory.coef[0]), *influence, source="formula")

    model, y, a = jc.Normal(sigma=1), np.array([-1.0, 0.5, 2.0]), stats.norm.isf(alpha / 2)
    theory = jc.asymptotics(model, jc.TrimmedLikelihood(alpha=alpha), jc.Population(model.at([0.0])))
    formula = y * (np.abs(y) < a) / (1 - alpha - 2 * a * stats.norm.pdf(a))
    influence = [(f"influence at {v:g}", *pair) for v, *pair in zip(y, formula, theory.influence(y)[:, 0])]
    beside(
        "Müller et al., Example 3",
        *influence,
        source="formula",
        note="the steel data of section 5 are not published",
    )


def basak() -> None:
    model, data, rows = jc.SmallestEV(sigma=1), reference("m_estimators"), []
    for scheme in data["schemes"]:
        plan = jc.Progressive.from_fractions(scheme["observed"], scheme["withdrawn"])
        for case in scheme["bounds"]:
            ours, row = (
                jc.published_convention(model, case["b"], plan)._asdict(),
                {"p3": round(plan.levels[-1], 4), "b": case["b"]},
            )
            for name in ("a", "breakdown", "james_variance", "optimal_variance"):
                row |= {name: float(case["printed"][name]), f"our {name}": round(ours[name], 5)}
            population = jc.Population(model.at([0.0]), censoring=plan)
            for name, kind in (("james", jc.JamesType), ("optimal", jc.OptimalRobust)):
                row[f"true {name}"] = round(jc.asymptotics(model, kind(case["b"]), population).cov.item(), 4)
            rows.append(row)
    show("Basak and Balakrishnan, Tables 1 and 2", rows, "the last two columns are the true sampling variances")
    uncensored = [
        (
            f"{name}, b = {case['b']}",
            case[f"printed_{name}"],
            getattr(jc.published_convention(model, case["b"]), name),
        )
        for case in data["uncensored"]
        for name in ("a", "breakdown")
    ]
    beside("Table 1, the row without censoring", *uncensored)

    fluid, rows = data["insulating_fluid"], []
    for case in fluid["cases"]:
        y = np.array(fluid["log_time"]) * np.where(np.arange(8) < 8 - case["largest_moved"], 1, case["factor"])
        mle, robust = (
            jc.fit(model, jc.Sample.progressive(y, fluid["removals"]), e).coef.item()
            for e in (jc.MLE(), jc.OptimalRobust(1))
        )
        rows.append(
            {
                "moved": case["largest_moved"],
                "factor": case["factor"],
                "printed MLE": case["printed_mle"],
                "MLE": mle,
                "OptimalRobust(1)": robust,
            }
        )
    show(
        "Table 4",
        rows,
        "its robust column cannot come from a monotone psi",
        "Tables 5 to 7 rest on unpublished withdrawals",
    )


def kusanagi() -> None:
    model, rows = jc.LargestEV(), []
    for case in reference("blie_printed"):
        blie, row = (
            jc.linear_weights(model, case["removals"], invariant=True),
            {"removals": str(case["removals"])},
        )
        for name in ("e_lu", "e_cp", "e_lb"):
            row |= {name: case[name], f"our {name}": float(getattr(blie, name))}
        rows.append(
            row | {"largest gap in a weight": f"{np.abs(blie.weights - np.array([case['A'], case['C']])).max():.0e}"}
        )
    show("Kusanagi and Fukuda, Table 1", rows)
    rain = jc.rule_zero(jc.dataset("uchinomi-rainfall").time, [17], [190])
    fit, mse = (
        jc.fit(model, rain, jc.BLIE()),
        jc.linear_weights(model, rain.removals, invariant=True).return_level(100)[1],
    )
    values = ("u", 104.2, fit.coef[0]), ("b", 55.50, fit.sigma), ("x.99", 359.5, fit.law.return_level(100))
    beside("The rainfall example", *values, ("mse / b²", 0.9330, mse), note="the printed .9330 should be .9830")


def cramer() -> None:
    rows = []
    for case in reference("outlier_schemes"):
        a, b = map(float, jc.outlier_criteria(case["removals"], 0.5))
        rows.append(
            {
                "removals": str(case["removals"]),
                "A": case["criterion_a"],
                "our A": a,
                "B": case["criterion_b"],
                "our B": b,
            }
        )
    show("Balakrishnan and Cramer, Table 1", rows)


if __name__ == "__main__":
    jc.configure()
    papers = {paper.__name__: paper for paper in (clarke, mueller, basak, kusanagi, cramer)}
    if set(sys.argv[1:]) - set(papers):
        sys.exit(__doc__)
    for name in sys.argv[1:] or papers:
        papers[name]()
