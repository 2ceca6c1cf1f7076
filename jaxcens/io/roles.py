"""Which column is which, by the names that people give them, and what a status means."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .columns import Columns, plain_name

_TIME_WORDS = (
    "time|times|t|ttf|life|lifetime|lifetimes|age|duration|hours|hour|hrs|h|minutes|min|seconds|days|weeks|months|"
    "years|(kilo|mega|k)?cycles|km|miles|mileage|distance"
)
_ORDER = "( time| times| inspection| bound| end| censored time)?"
_PATTERNS = {
    "entry": "(entry|entered|truncation|left truncation|left truncated)( time| age| at)?",
    "lower": f"(start|left|lower|from|last inspected|interval start){_ORDER}",
    "upper": f"(end|stop|right|upper|to|interval end){_ORDER}",
    "count": "count|counts|freq|frequency|qty|quantity|n|number|units|number in state|(number|no) of units",
    "removals": "removals?|removed|withdrawn|withdrawals?|r",
    "failures": "failures|failure times|(number|no|n)( of)? (failed|failures)",
    "suspensions": "(right censored|suspensions|censored times|suspension times|survivors)"
    "|(number|no|n)( of)? (censored|suspended|suspensions)",
    "event": "(is |has )?(event|events|failed|failure|fail|observed|delta|dead|died|death|broken)"
    "( observed| indicator| flag| status)?"
    "|status|state|f or s|f s|f c|state f or s|outcome",
    "censored": "(is )?(censor|censored|censoring|cens|suspended|suspension|run ?out|survived)"
    "( indicator| flag| status| code)?",
    "time": rf"(.* )?({_TIME_WORDS})( .*)?",
}
_FAILED = {
    "f",
    "fail",
    "failed",
    "failure",
    "event",
    "dead",
    "died",
    "death",
    "broken",
    "exact",
    "uncensored",
}
_CENSORED = {"c", "s", "+", "cens", "censor", "censored", "right censored", "suspended", "suspension", "susp"}
_CENSORED |= {"survived", "survivor", "running", "runout", "run out", "alive", "working", "unfailed"}
_TRUE, _FALSE = {"yes", "y", "true", "t"}, {"no", "n", "false", "f"}


def role_of(name: str) -> str | None:
    name = plain_name(name)
    return next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, name)), None)


def code(cell: Any) -> str:
    """A status in one spelling, so that "1.0" and 1 agree, and "Run-out" and "run out"."""
    text = str(cell).casefold()
    try:
        return f"{float(text.replace(',', '.')):g}"
    except ValueError:
        return re.sub(r"[-_ ]+", " ", text).removesuffix(".")


def read_status(columns: Columns, column: int, failed: Iterable[Any] | None) -> tuple[np.ndarray, str]:
    """Which rows failed, and what meant that, in words."""
    name, spelling = (
        columns.names[column],
        {cell: code(cell) for cell in dict.fromkeys(columns.cells[column])},
    )
    codes = [spelling[cell] for cell in columns.cells[column]]
    present = set(spelling.values())
    if missing := present & {"", "nan", "na", "n/a", "null", "#n/a"}:
        raise columns.fault(column, min(map(codes.index, missing)), "says neither failed nor censored")
    listed = ", ".join(sorted(present)[:8])
    if failed is not None:
        meaning = set(map(code, failed))
        if unknown := meaning - present:
            raise ValueError(f"--failed {unknown.pop()} does not occur in the column {name!r}, which holds {listed}")
    elif (meaning := _usual_meaning(name, present)) is None:  # type: ignore[assignment]
        raise ValueError(f"the column {name!r} holds {listed}: say which of them means failed with --failed")
    shown = {code: str(cell) for cell, code in spelling.items()}
    sides = [
        (sorted(shown[c] for c in present if (c in meaning) == side), word)
        for side, word in ((True, "failed"), (False, "censored"))
    ]
    return np.array([c in meaning for c in codes]), ", ".join(
        f"{' or '.join(cells)} = {word}" for cells, word in sides if cells
    )


def _usual_meaning(name: str, present: set[str]) -> set[str] | None:
    role = role_of(name)
    negative = role in ("censored", "suspensions") or bool(
        re.search(r"cens|susp|surviv|run ?out|alive|\bok\b|pass", plain_name(name))
    )
    # A header may carry its own key, such as "status (0 = failed)", and that is for the user to read.
    keyed = "=" in name or bool(re.search(r"[(\[].*\b[012]\b", name))
    if present <= _FAILED | _CENSORED and not (negative and present == {"f"}):
        return _FAILED
    if present <= _TRUE | _FALSE and not keyed:
        return _FALSE if negative else _TRUE
    return {"1"} if present <= {"0", "1"} and not negative and not keyed else None
