"""Which of several families fits best."""

from .. import families
from .plain import family_of, listing
from .question import Finding, Question


class Ranking(Question):
    def applies(self) -> bool:
        return len(self.analysis.families) > 1

    def findings(self) -> list[Finding]:
        if not (alike := [family_of(model) for model in families.as_good(self.analysis)]):
            return []
        text = f"of the families that were tried, the {alike[0]} fits best"
        text += f", but the data do not tell it from the {listing(alike[1:])}" if alike[1:] else ""
        return [Finding(("family",), text + ".", set(alike))]
