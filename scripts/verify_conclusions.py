"""How often conclusions blame records, how often a verdict errs, and how often a warranty's limits hold."""

import argparse
import io

import numpy as np

import jaxcens as jc
from jaxcens.analysis.conclusions.inquiry import Inquiry
from jaxcens.analysis.job import Job
from jaxcens.analysis.request import Request
from jaxcens.analysis.subject import Analysis

SCALE, SHAPE, STOP = 1000.0, 2.0, 1200.0


def inquiry(sample: jc.Sample, **asked: object) -> Inquiry:
    request = Request(**asked)
    reading = jc.Reading(sample, np.arange(sample.rows), {}, place="row")
    return Inquiry(Job.of(request), Analysis(request, reading, jc.Weibull()))


def row(units: int, slips: int, samples: int, random: np.random.Generator) -> dict[str, float]:
    """A slip is a failure time that was typed in thousands. The requirement is the true B10 life, so none is met."""
    named = depends = shown = 0
    for _ in range(samples):
        life = SCALE * random.weibull(SHAPE, units)
        time = np.minimum(life, STOP)
        time[np.flatnonzero(life < STOP)[:slips]] /= 1000
        sample = jc.Sample(time, life < STOP)
        found = inquiry(sample)
        named, depends = named + bool(found.lines), depends + found.hangs_on_suspects
        (verdict,) = inquiry(sample, require=[f"B10 > {SCALE * (-np.log(0.9)) ** (1 / SHAPE)}"]).leading[0].findings()
        shown += verdict.answer == "shown"
    shares = {"names a record": named, "depends on it": depends, "shown": shown}
    return {"units": units, "slips": slips, **{name: round(100 * count / samples, 1) for name, count in shares.items()}}


def warranties(shipped: int, months: int, charts: int, random: np.random.Generator) -> dict[str, float]:
    """Monthly shipments with a cover of 12 months, and a forecast of the next 6."""
    too_low = too_high = doubted = 0
    for _ in range(charts):
        month = np.ceil(70 * random.weibull(1.4, (months, shipped)))
        lines, future = [",".join(["month", "shipped", *(f"month {k + 2}" for k in range(months))])], 0
        for k, own in enumerate(month):
            cells = [str(np.sum(own == age)) if 0 < age <= 12 else "" for age in np.arange(months) - k + 1]
            lines.append(",".join([f"month {k + 1}", str(shipped), *cells]))
            future += np.sum((own > months - k) & (own <= min(months - k + 6, 12)))
        found = jc.warranty(io.StringIO("\n".join(lines)), 12, 6, replicates=500)
        too_low, too_high = too_low + (found.total["upper"] < future), too_high + (found.total["lower"] > future)
        doubted += any(note.kind in ("poor_fit", "uneven_shipments") for note in found.notes)
    shares = {"limits too low": too_low, "too high": too_high, "fit doubted": doubted}
    return {
        "shipped": shipped,
        "months": months,
        **{name: round(100 * int(n) / charts, 1) for name, n in shares.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    samples, random = parser.parse_args().samples, np.random.default_rng(0)
    jc.configure()
    rows = [row(units, slips, samples, random) for slips in (0, 2) for units in (15, 40, 400)]
    print(jc.Table(rows, f"Per cent of {samples:,} Weibull samples"))
    rows = [warranties(shipped, months, samples, random) for shipped, months in ((1000, 15), (500, 5))]
    print(jc.Table(rows, f"Per cent of {samples:,} warranty charts, with 95% limits for the total"))


if __name__ == "__main__":
    main()
