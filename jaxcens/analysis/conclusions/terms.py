"""Which covariates matter, when no life was asked for at any values of them."""

from ...inference.intervals.hypotheses import tests_of_terms
from ...io.labels import factor_name, plain_term
from .plain import chance, listing
from .question import SIGNIFICANT, Finding, Question

_MOST_PARAMETERS = 12
"""With more, a likelihood-ratio test of each term would take long, and Wald's serves."""


class Terms(Question):
    def applies(self) -> bool:
        return "" in self.fits and bool(self.analysis.variables) and not self.analysis.at

    def findings(self) -> list[Finding]:
        fitted, what = self.fits[""], "the level" if self.analysis.of_maxima else "life"
        try:
            method = "auto" if len(fitted.se) <= _MOST_PARAMETERS else "wald"
            tests = tests_of_terms(fitted, method, self.job.options(fitted)).rows
        except ValueError:
            return []
        named = {
            f"{factor_name(plain_term(t['term']))} ({chance(t['p_value'])})": t["p_value"] < SIGNIFICANT for t in tests
        }
        shown, others = ([name for name, matters in named.items() if matters is side] for side in (True, False))
        texts = [f"{what} depends on {listing(shown)}"] if shown else []
        texts += [f"the data do not show that {what} depends on {listing(others)}"] if others else []
        return [Finding(("terms",), ", but ".join(texts) + ".", tuple(named.values()))]
