"""jaxcens plan."""

from argparse import Namespace

from ..analysis.request import known_sigma
from ..analysis.words import temperature_doubts
from ..models.model import Law
from ..models.structures.named import model_named
from ..numerics.checks import number
from ..planning.accelerated import plan_test, planning_law
from ..planning.demonstration import plan_demonstration
from .figures import check_plot, save_plot
from .flags import chosen_estimator
from .output import complain, print_json, print_table, say

_REPORTED = (
    "x", "shares", "units", "fail_probability", "life", "se", "bias", "simulated_se", "simulated_bias", "too_few",
    "replicates", "failed", "notes",
)  # fmt: skip


def run(arguments: Namespace) -> int:
    check_plot(arguments)
    (_accelerated if arguments.kind == "accelerated" else _demonstration)(arguments)
    return 0


def _accelerated(arguments: Namespace) -> None:
    percent = number(arguments.life, "--life", lambda value: 0 < value < 100, "a percentage between 0 and 100")
    for doubt in temperature_doubts(arguments.link, [arguments.use, arguments.high]):
        complain(f"warning: {doubt}")
    plan = plan_test(
        law := _expected_law(arguments),
        arguments.use,
        arguments.high,
        arguments.time,
        percent / 100,
        arguments.n,
        arguments.compromise,
        estimator=chosen_estimator(arguments),
        low=arguments.low,
        replicates=arguments.replicates,
        key=arguments.seed,
    )
    if arguments.json:
        print_json({"coef": law.coef, "sigma": law.sigma, **{name: getattr(plan, name) for name in _REPORTED}})
    else:
        print_table(plan.table())
    if arguments.plot is not None:
        from ..plots import precision

        save_plot(arguments, lambda ax: precision(plan, ax))


def _expected_law(arguments: Namespace) -> Law:
    model, chances = model_named(arguments.family, arguments.link), [arguments.p_use, arguments.p_high]
    sigma = known_sigma(arguments.family, arguments.shape, arguments.sigma)
    if sigma is None and model.free_sigma:
        raise ValueError("give the spread of life that you expect: --sigma, or for a Weibull --shape")
    if arguments.coef is not None and chances == [None, None]:
        return model.at(arguments.coef, sigma)
    if arguments.coef is not None or None in chances:
        raise ValueError("say how life depends on stress: by both --p-use and --p-high, or by --coef alone")
    return planning_law(model, [arguments.use, arguments.high], chances, arguments.time, sigma)


def _demonstration(arguments: Namespace) -> None:
    if arguments.shape is None and (arguments.time_ratio != 1 or arguments.plot is not None):
        raise ValueError("give the Weibull --shape: it says what a longer or a shorter test is worth")
    shape = 1 if arguments.shape is None else arguments.shape
    plan = plan_demonstration(
        arguments.reliability, arguments.confidence, shape, arguments.time_ratio, arguments.failures
    )
    if arguments.json:
        unknown = {"shape": None, "least_time_ratio": None} if arguments.shape is None else {}
        print_json(vars(plan) | unknown)
    else:
        say(plan.describe(arguments.shape is not None))
    if arguments.plot is not None:
        from ..plots import demonstration

        save_plot(arguments, lambda ax: demonstration(plan, ax))
