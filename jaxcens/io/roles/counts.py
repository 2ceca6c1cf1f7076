"""Find the column that says how many units each row stands for, and ask about one that may hold sampling weights."""

import re

import numpy as np

from .. import names
from ..options import Ambiguous
from .evidence import MOST_CANDIDATES, STATUSES, Assignment


def find_count(columns: Assignment) -> None:
    roles = columns.roles
    named = columns.named("count")
    if "count" not in roles and len(named) == 1 and _may_be_test_frequency(columns, named[0]):
        question = (
            f"the column {columns.listed(named)} may count the units of each row, or be the frequency of the test"
        )
        raise Ambiguous(question, columns.say(named), columns.say(count=named[0]))
    for k in columns.named("number"):
        if columns.numbers_rows(k) and (len(columns.table.lines) > 5 or columns.options.time is not None):
            columns.notes.append(f"{columns.listed([k])} numbers the rows; if it counts units, say so with --count")
        elif "count" not in roles and not named and _is_odd_count(columns, k):
            question = f"the column {columns.listed([k])} may count the units of each row, or be something else"
            raise Ambiguous(question, columns.say([k]), columns.say(count=k))
        else:
            named.append(k)
    if "event" in roles:  # beside a status, a "number of events" counts the units of its row
        named = named or [
            k for k in columns.named("failure_count", "failures") if columns.is_whole(k) and columns.values(k).min() > 0
        ]
    if columns.counted and (twice := [roles["count"]] if "count" in roles else named):
        question = f"the column {columns.listed(twice)} counts units a second time: leave it out with --ignore"
        raise Ambiguous(question, *[columns.say(twice)] * ("count" not in roles))
    columns.take_one("count", named)
    if (
        roles.keys() & {"count", "removals"}
        or columns.counted
        or roles.keys() >= {"failures_count", "suspensions_count"}
    ):
        return
    leftover = [k for k in columns.named(*STATUSES) if counts_one_fate(columns, k)]
    if "event" in roles:
        leftover = [k for k in leftover if columns.suggested[k] not in ("event", "censored")]
        leftover = [k for k in leftover if columns.values(k).max() > 1]
    if doubtful := leftover + [k for k in columns.unknown() if may_count(columns, k)]:
        raise Ambiguous(
            f"the column {columns.listed(doubtful, ' or ')} may count the units of each row: "
            "say so with --count, or use --ignore",
            *(columns.say([other for other in doubtful if other != k], count=k) for k in doubtful[:MOST_CANDIDATES]),
            *(columns.say(event=k) for k in leftover if columns.suggested[k] == "event" and "event" not in roles),
            columns.say(doubtful),
        )


def _may_be_test_frequency(columns: Assignment, k: int) -> bool:
    """Whether a column named "frequency" has only one or two values, as the setting of a fatigue machine does."""
    settings = columns.variety(k) <= 2 and columns.has_levels(k) and columns.values(k).min(initial=np.inf) >= 5
    return settings and "freq" in columns.table.names[k].casefold()


def _is_odd_count(columns: Assignment, k: int) -> bool:
    """Whether a column called "n" or "number" looks more like serial numbers or cycles."""
    values = columns.values(k)
    distinct = len(values) > 2 and len(np.unique(values)) == len(values)
    serial = distinct and len(values) > 5 and (np.all(np.diff(values) > 0) or np.ptp(values) < 2 * len(values))
    return columns.numbers_rows(k) or bool(serial) or (distinct and values.min() >= 1000)


def counts_one_fate(columns: Assignment, k: int) -> bool:
    """Whether a column of failures or of suspensions holds how many there are, and not a code."""
    role = columns.suggested[k]
    if not columns.is_whole(k):
        return False
    if role in ("failure_count", "suspension_count"):
        return columns.values(k).max() > 1 or len(columns.named(*STATUSES)) > 1
    if role == "failures" and "upper" in columns.roles:
        return True
    coded = re.search("stat|outcome|code|cens", columns.table.names[k].lower())
    return not coded and columns.values(k).max() > (2 if role in ("failures", "suspensions") else 3)


def may_count(columns: Assignment, k: int) -> bool:
    """Whether the values under an unknown name look like counts."""
    values = columns.values(k)
    if not columns.is_whole(k) or values.max() <= 1 or columns.table.parsed(k).marks.any():
        return False
    if names.hints_at_count(columns.table.names[k]) and not re.search("weight|wt", columns.table.names[k].lower()):
        return True
    least = values[values > 0].min()
    if least == values.max() or np.mean(values == 0) > 0.25:
        return False
    if least <= 3 or (least <= 30 and values.max() >= 3 * least and not columns.has_levels(k)):
        return True
    # Large counts come with times that were set in advance, at even steps.
    times = np.unique(columns.values(columns.roles.get("time", columns.roles.get("upper", k))))
    return len(times) > 2 and np.allclose(np.diff(times), times[1] - times[0]) and not columns.has_levels(k)


def find_weights(columns: Assignment) -> None:
    if "weights" not in columns.roles and (named := columns.named("weights")):
        question = (
            f"the column {columns.listed(named)} may hold sampling weights: say so with --weights, or use --ignore"
        )
        raise Ambiguous(question, columns.say(weights=named[0]), columns.say(named))
