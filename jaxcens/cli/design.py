"""jaxcens design."""

from argparse import Namespace

import numpy as np

from ..models.families import require_location_scale
from ..models.structures.named import model_named
from ..numerics.checks import whole
from ..planning.scheme_search import MOST_SCHEMES, design
from .figures import check_plot, save_plot
from .output import print_json, print_table, say


def run(arguments: Namespace) -> int:
    check_plot(arguments)
    criteria, top = arguments.criterion or ["determinant"], whole(arguments.top, "--top", 1, MOST_SCHEMES)
    if arguments.plot is not None and len(criteria) < 2:
        raise ValueError("--plot draws a Pareto front, which needs two criteria, as in --criterion quantile duration")
    law = require_location_scale(model_named(arguments.family), "the search for a scheme", "a study").at(
        [0.0], arguments.sigma
    )
    method = "search" if arguments.search else "auto"
    ranked = design(law, arguments.n, arguments.m, criteria, p=arguments.p, ratio=arguments.ratio, method=method)
    front = ranked.pareto()
    if arguments.json:
        best = {"schemes": ranked.schemes[:top], "values": ranked.values[:top]}
        pareto = {"schemes": front.schemes, "values": front.values}
        print_json({"criteria": ranked.criteria, "exhaustive": ranked.exhaustive, **best, "pareto": pareto})
    else:
        extent = f"{'all ' * ranked.exhaustive}{len(ranked.schemes):,} schemes{' tried' * (not ranked.exhaustive)}"
        say(f"{law.model.name}, n = {arguments.n}, m = {arguments.m}: the best of {extent}, by {ranked.criteria[0]}")
        print_table(ranked.table(top))
        if len(ranked.criteria) > 1:
            shown = np.unique(np.linspace(0, len(front.schemes) - 1, top).round().astype(int))
            say(f"\nThe Pareto front: {len(shown)} of its {len(front.schemes)} scheme(s), from end to end")
            print_table(front[shown].table(None))
    if arguments.plot is not None:
        from ..plots import pareto as draw

        save_plot(arguments, lambda ax: draw(ranked, ax))
    return 0
