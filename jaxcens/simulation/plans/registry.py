"""The plans by the names that study files and the command use."""

from .adaptive import AdaptiveProgressive, BinomialRemovals, ProgressiveHybrid
from .base import Plan
from .progressive import Progressive
from .scheduled import Inspections, OneShot, ProgressiveTypeI
from .stopping import Hybrid, RandomCensoring, TypeI, TypeII

_PLANS: tuple[type[Plan], ...] = (
    *(TypeI, TypeII, Hybrid, Progressive, RandomCensoring),
    *(ProgressiveTypeI, ProgressiveHybrid, AdaptiveProgressive, BinomialRemovals, Inspections, OneShot),
)


def by_keyword(*own: type[Plan]) -> dict[str, type[Plan]]:
    """The plans that study files and the command know, with any of the user's own."""
    if not all(isinstance(plan, type) and issubclass(plan, Plan) for plan in own):
        raise ValueError("plans must be subclasses of jc.Plan, without parentheses")
    return {plan.keyword or plan.__name__: plan for plan in (*_PLANS, *own)}
