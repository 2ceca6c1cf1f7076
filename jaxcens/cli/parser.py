"""The command line's arguments."""

import argparse
from typing import Any

from .. import __version__
from ..models import registry
from .spelling import Parser

LOCATION_SCALE, FAMILIES = ", ".join(registry.LOCATION_SCALE), ", ".join(registry.PLACES)
LINKS = (
    "linear, arrhenius-celsius, arrhenius-kelvin, eyring-celsius, eyring-kelvin, inverse-power, "
    "proportional-rate, fatigue"
)
METHODS = (
    "mle, reweighted, divergence, normalised-divergence, multinomial-divergence, trimmed, trimmed-mean, hybrid, james, "
    "optimal, most-robust, sign, huber, tukey, hampel, blue, blie, spacing, rank-regression"
)
PANELS = ("probability", "survival", "hazard", "life-stress", "return-levels", "contours")
DATASETS = "insulating-fluid, generator-fans, motorettes, uchinomi-rainfall, clarke-example"

METHOD_OPTIONS: dict[str, tuple[Any, str]] = {
    "h": (int, "trimmed: the number of units to trim"),
    "alpha": (float, "trimmed: their share (default 0.1); the divergences: the power (default 0.5)"),
    "criterion": (str, "trimmed: time, log_time or deviance"),
    "starts": (int, "trimmed, reweighted: how many subsets to start from"),
    "beta": (float, "trimmed-mean, hybrid: the share to trim"),
    "censor_time": (float, "hybrid: when the test stopped"),
    "proposal": (int, "hybrid: 1 or 2"),
    "b": (float, "james, optimal, huber, tukey, hampel: the bound"),
    "cov": (str, "mle: observed or sandwich"),
    "inspections": (lambda text: text.split(","), "multinomial-divergence: their times, as in 2,10,20"),
    "on": (str, "divergence: transformed (the default), or time as in most papers"),
    "regress": (str, "rank-regression: time (the default) or rank"),
}

_ABOUT_FIT = """\
Fit a model, and answer a question with it. Columns are found by their names.

examples:
  jaxcens fit tests.csv --require "B10 > 8000" --report tests.html
  jaxcens fit field.csv --by supplier --plot suppliers.png
  jaxcens fit peaks.csv --family gev --return-period 100"""
_USUAL = (
    "--time", "--event", "--family", "--life", "--reliability", "--return-period", "--require", "--by", "--exclude",
    "--level", "--plot", "--report",
)  # fmt: skip


def make_parser() -> argparse.ArgumentParser:
    parser = Parser("jaxcens", description="Robust estimation from censored lifetime data.")
    parser.add_argument("--version", action="version", version=f"jaxcens {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, example: str) -> argparse.ArgumentParser:
        epilog = f"example: jaxcens {name} {example}"
        return commands.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False)

    fit = commands.add_parser(
        "fit",
        help="Fit a model, and answer a question with it.",
        usage="jaxcens fit FILE [options]",
        description=_ABOUT_FIT,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    usual = fit.add_argument_group("what most people need")
    _data(fit)
    model = _model(fit, "; or all, or a list with commas, to rank them")
    model.add_argument(
        "--forecast", type=float, metavar="TIME", help="how many survivors will fail if each runs for this much longer"
    )
    meaning = 'a verdict on one such as "B10 > 8000" or "R(1000) > 0.99"; may be repeated'
    model.add_argument("--require", action="append", metavar="REQUIREMENT", help=meaning)
    _method(fit)
    _intervals(fit)
    output = _output(fit, panels=True)
    output.add_argument("--report", metavar="FILE.html", help="write the whole analysis as one page")
    output.add_argument("--title", help="of that page")
    _lead_with(fit, usual, _USUAL)

    compare = command("compare", "Set the MLE beside robust fits, and list the units that drive it.", "data.csv")
    _data(compare)
    _model(compare)
    _output(compare, panels=True)

    example = "chart.csv --cover 12 --periods 6 --cost 85"
    _warranty(command("warranty", "Forecast returns and their cost from a chart of shipments and returns.", example))

    study = command("study", "Run or resume a Monte Carlo study.", "study.toml --out results")
    study.add_argument("file", help="a TOML study file")
    study.add_argument("--out", metavar="DIR", required=True, help="the folder for finished chunks and results.csv")
    study.add_argument("--chunk", type=int, metavar="N", help="replicates in each chunk")
    study.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers do the work")
    study.add_argument("--wait", type=float, default=600, metavar="SECONDS", help="for a worker to join (default 600)")
    _output(study)

    design = command("design", "Rank progressive censoring schemes.", "--n 20 --m 5 --criterion quantile duration")
    design.add_argument("--family", default="weibull", help=f"{LOCATION_SCALE} (default weibull)")
    design.add_argument("--n", type=int, required=True, help="units on test")
    design.add_argument("--m", type=int, required=True, help="failures to wait for")
    criteria = "A, B, location, scale, quantile, determinant (the default) or duration; several give a Pareto front"
    design.add_argument("--criterion", nargs="+", action="extend", metavar="C", help=criteria)
    design.add_argument("--p", type=float, default=0.1, help="the level of the quantile (default 0.1)")
    design.add_argument(
        "--ratio", type=float, default=0.5, help="the outlier's hazard ratio, for A and B (default 0.5)"
    )
    design.add_argument("--sigma", type=float, default=1.0, help="the sigma to expect, for the duration (default 1)")
    design.add_argument("--search", action="store_true", help="search, even if the schemes are few")
    design.add_argument("--top", type=int, default=10, metavar="N", help="how many schemes to print (default 10)")
    _output(design)

    example = "demonstration --reliability 0.9 --confidence 0.9 --shape 2 --time-ratio 1.5"
    plan = command("plan", "Plan an accelerated test, or a demonstration of reliability.", example)
    kinds = plan.add_subparsers(dest="kind", required=True, metavar="KIND")
    for name, summary, arguments in (
        ("accelerated", "Choose the stress levels, and the units at each.", _accelerated),
        ("demonstration", "Find how many units must pass a test, to show a reliability.", _demonstration),
    ):
        arguments(kind := kinds.add_parser(name, help=summary, description=summary, allow_abbrev=False))
        _output(kind)
    return parser


def _lead_with(parser: argparse.ArgumentParser, group: argparse._ArgumentGroup, flags: tuple[str, ...]) -> None:
    """Move some flags from their own groups of the help into this one."""
    for action in (parser._option_string_actions[flag] for flag in flags):
        for other in parser._action_groups:
            other._group_actions[:] = [one for one in other._group_actions if one is not action]
        group._group_actions.append(action)


def _warranty(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(layout="nevada", returns="interval")
    parser.add_argument("source", metavar="CHART", help="CSV, TSV, text or xlsx; - for standard input")
    group = parser.add_argument_group("the forecast")
    group.add_argument("--cover", type=float, required=True, metavar="N", help="the warranty, in the chart's periods")
    group.add_argument("--periods", type=int, metavar="N", help="how many to forecast (default: as many as the cover)")
    group.add_argument("--cost", type=float, help="of one return")
    meaning = "the units of each shipment after the chart's last; one number stands for every period"
    group.add_argument("--shipments", type=float, nargs="+", action="extend", metavar="UNITS", help=meaning)
    group.add_argument("--family", default="weibull", help="as in jaxcens fit (default weibull)")
    group.add_argument("--shape", type=float, help="take the Weibull shape as known, as a young chart may need")
    group.add_argument("--level", type=float, default=0.95, help="the confidence (default 0.95)")
    group.add_argument("--replicates", type=int, default=2000, metavar="N", help="simulated charts (default 2000)")
    group.add_argument("--seed", type=int, default=0, metavar="S", help="of those charts (default 0)")
    _file(parser.add_argument_group("reading the chart"))
    _output(parser)


def _file(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--exclude", action="append", metavar="LINES", help="lines to leave out, as in 6,44-45")
    group.add_argument("--ignore", action="append", metavar="COL", help="a column to leave out; may be repeated")
    group.add_argument("--decimal", help="point or comma")
    group.add_argument("--delimiter", help="comma, semicolon, tab, pipe, space or none")
    group.add_argument("--quotes", help="stray, if a quotation mark that is left open is just text; or multiline")
    group.add_argument("--sheet", help="of a workbook")


def _accelerated(parser: argparse.ArgumentParser) -> None:
    test = parser.add_argument_group("the test")
    test.add_argument("--use", type=float, required=True, metavar="STRESS", help="the stress in service")
    test.add_argument("--high", type=float, required=True, metavar="STRESS", help="the harshest that the test may use")
    test.add_argument("--low", type=float, metavar="STRESS", help="the mildest that it may use (default --use)")
    test.add_argument("--time", type=float, required=True, help="how long the test lasts")
    test.add_argument("--n", type=int, required=True, help="units on test")
    test.add_argument("--life", type=float, default=10, metavar="PERCENT", help="the B life to estimate (default 10)")
    test.add_argument("--compromise", action="store_true", help="put a fifth of the units at a middle stress")
    test.add_argument("--replicates", type=int, default=2000, metavar="N", help="simulated tests (default 2000)")
    test.add_argument("--seed", type=int, default=0, metavar="S", help="of those tests (default 0)")
    guess = parser.add_argument_group("what you expect: --p-use and --p-high, or --coef")
    guess.add_argument("--family", default="weibull", help=f"{LOCATION_SCALE} (default weibull)")
    guess.add_argument("--link", default="linear", help=f"{LINKS} (default linear)")
    spread = guess.add_mutually_exclusive_group()
    spread.add_argument("--sigma", type=float, help="the spread of log life")
    spread.add_argument("--shape", type=float, help="the Weibull shape, which is 1 / sigma")
    guess.add_argument("--p-use", type=float, metavar="P", help="the chance of failing within --time at --use")
    guess.add_argument("--p-high", type=float, metavar="P", help="the same at --high")
    guess.add_argument("--coef", type=float, nargs="+", metavar="C", help="the link's coefficients, as fit prints them")
    _method(parser)


def _demonstration(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--reliability", type=float, required=True, metavar="R", help="to show, for one mission")
    parser.add_argument("--confidence", type=float, default=0.9, metavar="C", help="(default 0.9)")
    parser.add_argument("--shape", type=float, help="the Weibull shape; needed unless the test lasts one mission")
    parser.add_argument("--time-ratio", type=float, default=1, metavar="K", help="missions that it lasts (default 1)")
    parser.add_argument("--failures", type=int, default=0, metavar="N", help="how many it allows (default 0)")


def _data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE", help=f"CSV, TSV, text or xlsx; - for standard input; or {DATASETS}")
    group = parser.add_argument_group("reading the file (columns are found by name; COL is a name, or a number from 1)")
    for name, meaning in {
        "time": "the column of times, if its name does not show it",
        "event": "the column that says whether a unit failed",
        "count": "how many units each row stands for",
        "weights": "sampling weights, which give design-based standard errors",
        "cluster": "units with the same value here may be dependent, as those of one batch or site are",
        "removals": "the units withdrawn at each failure",
        "lower": "the start of the interval in which a unit failed",
        "upper": "its end",
        "entry": "when a unit came under observation",
        "failures": "a list of failure times; or, beside a column of times, their counts",
        "suspensions": "the same for the survivors",
        "from": "the date on which a unit entered service",
        "until": "the date on which it failed or left; empty if it is still in service",
        "by": "fit each group of this column, and say which is better",
        "cause": "each failure's cause: the causes then compete, each with its own parameters",
        "offset": "a known term of each unit's location",
        "right-limit": "the time by which a unit had to fail to be seen at all",
        "profile": "which of the --steps each unit followed; its values, in order, stand for them in turn",
    }.items():
        group.add_argument(f"--{name}", dest="from_" if name == "from" else None, metavar="COL", help=meaning)
    for name, meaning in {"failed": "failed", "censored": "censored", "left": "failed before its time"}.items():
        group.add_argument(
            f"--{name}", action="append", metavar="VALUE", help=f"a status that means {meaning}; may be repeated"
        )
    group.add_argument("--all-failed", action="store_true", help="there is no status column")
    group.add_argument("--side", help="right (the default), or left if censored values are non-detects")
    group.add_argument("--as-of", metavar="DATE", help="the last day that the file covers")
    group.add_argument("--date-order", metavar="ORDER", help="dmy, mdy or ymd, if the dates do not show it")
    group.add_argument("--layout", help="nevada, for a chart of shipments and returns")
    group.add_argument("--returns", help="of a chart: interval, if they lie anywhere within their period; or end")
    group.add_argument(
        "--historic",
        action="append",
        metavar="FROM:UNTIL:THRESHOLD",
        help="years in which only the floods above a threshold were noted; may be repeated",
    )
    group.add_argument("--drop-missing", action="store_true", help="leave out the rows that lack a value")
    group.add_argument("--x", action="append", default=[], metavar="COL", help="a covariate; may be repeated")
    group.add_argument("--x-sigma", action="append", metavar="COL", help="a covariate of log sigma; may be repeated")
    group.add_argument("--formula", help="covariates, as in 'celsius + C(batch)'")
    _file(group)


def _model(parser: argparse.ArgumentParser, ranking: str = "") -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the model, and what to report")
    group.add_argument("--family", help=f"{FAMILIES} (default weibull, or gev with --historic){ranking}")
    group.add_argument("--link", default="linear", help=f"{LINKS} (default linear)")
    spread = group.add_mutually_exclusive_group()
    spread.add_argument("--shape", type=float, help="take the Weibull shape as known; this needs no failure")
    spread.add_argument("--sigma", type=float, help="take sigma as known; a Weibull's is 1 / shape")
    group.add_argument("--fix", action="append", metavar="NAME=VALUE", help="a known parameter; may be repeated")
    group.add_argument(
        "--given",
        action="append",
        metavar="NAME=FORMULA",
        help="covariates of one parameter, as in shape=supplier; may be repeated",
    )
    group.add_argument("--with-threshold", action="store_true", help="estimate a time before which no unit fails")
    group.add_argument("--threshold", type=float, help="the known one of generalized-pareto (default 0)")
    group.add_argument("--mixture", type=int, metavar="N", help="N components, alike or as in --family gamma+weibull")
    group.add_argument("--limited-failure", action="store_true", help="only a fraction of the units can fail")
    group.add_argument(
        "--steps",
        action="append",
        metavar="START:STRESS,...",
        help="a step-stress profile, as in 0:10,50:15; may be repeated",
    )
    several: dict[str, Any] = {"type": float, "nargs": "+", "action": "extend"}
    group.add_argument("--life", metavar="PERCENT", help="B lives (default 10)", **several)
    group.add_argument(
        "--return-period", metavar="YEARS", help="return levels (default 10 and 100, for maxima)", **several
    )
    group.add_argument(
        "--per-year", type=float, metavar="RATE", help="peaks over the threshold in a year, if the file has no dates"
    )
    group.add_argument("--reliability", metavar="TIME", help="the chance to survive these times", **several)
    group.add_argument("--mean", action="store_true", help="the mean life")
    group.add_argument(
        "--at",
        action="append",
        metavar="[COL=]VALUE",
        help="the stress in use, or other covariates; several as in 25,40",
    )
    return group


def _method(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the estimator")
    group.add_argument(
        "--method", default="mle", help=f"{METHODS} (default mle; for a robust fit, reweighted or divergence)"
    )
    for name, (kind, meaning) in METHOD_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, help=meaning)
    group.add_argument("--consistent", action="store_true", help="trimmed: undo the bias of trimming")


def _intervals(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("intervals")
    group.add_argument("--interval", help="wald (the default), profile, rstar, bootstrap, pivotal or auto")
    group.add_argument(
        "--bootstrap", type=int, metavar="N", help="use N replicates: a bootstrap, unless --interval pivotal"
    )
    group.add_argument("--resample", help="parametric (the default) or cases (the default for interval data)")
    plans = (
        "type-1, type-2, progressive, random, inspection or one-shot; or type-1:TIME, type-2:FAILURES, "
        "hybrid:TIME:FAILURES, hybrid:TIME:FAILURES:last or binomial-removals:FAILURES:P"
    )
    group.add_argument("--censoring", metavar="PLAN", help=f"how the test was stopped, for simulating it: {plans}")
    group.add_argument("--variant", default="studentised", help="of the bootstrap: studentised, percentile or bca")
    group.add_argument("--level", type=float, default=0.95, help="the confidence (default 0.95)")
    group.add_argument(
        "--one-sided", action="store_true", help="lower bounds on life; upper bounds on maxima, rates and forecasts"
    )
    group.add_argument("--seed", type=int, default=0, metavar="S", help="of the replicates (default 0)")
    group.add_argument("--test", action="store_true", help="also test the goodness of fit, by simulation")


def _output(parser: argparse.ArgumentParser, panels: bool = False) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON instead of tables")
    group.add_argument("--plot", metavar="FILE", help="save a figure: .png, .svg or .pdf")
    if panels:
        meaning = f"what to draw, if not what suits the data: {', '.join(PANELS)}"
        group.add_argument("--panels", nargs="+", action="extend", choices=PANELS, metavar="KIND", help=meaning)
    group.add_argument("--force", action="store_true", help="overwrite a figure or a report if it exists")
    return group
