"""Find the columns that hold the times: one column, two bounds, lists of failures and suspensions, or two dates."""

import itertools
import re

import numpy as np

from .. import names
from ..dates import is_span, may_precede
from ..options import Ambiguous, Choice
from ..status import codes_in
from .evidence import MOST_CANDIDATES, MOST_CODES, Assignment

_BY_DATES = "use --from and --until, or --time"


def find_bounds(columns: Assignment) -> None:
    roles, lowers, uppers = columns.roles, columns.named("lower", "inspected"), columns.named("upper")
    if ("from_" in roles) != ("until" in roles) or ("from_" in roles and roles.keys() & {"time", "lower", "upper"}):
        raise ValueError("give either --time, or --lower and --upper, or --from and --until")
    if "from_" in roles:
        return _check_second_end(columns)
    times = [roles["time"]] if "time" in roles else [k for k in columns.named("time") if columns.is_numeric(k)]
    inspected = columns.named("inspected")
    if roles.keys() & {"lower", "upper"}:
        columns.take_one("lower", lowers)
        columns.take_one("upper", uppers)
        if not roles.keys() >= {"lower", "upper"} or "time" in roles:
            raise ValueError("give either --time, or both --lower and --upper")
    elif roles.keys() & {"failures", "suspensions"} and not (lowers and uppers):
        return
    elif len(inspected) == 1 == len(ends := times if "time" in roles else times + uppers):
        columns.take("lower", inspected[0])
        roles["upper"] = roles.pop("time") if "time" in roles else columns.spare.pop(columns.spare.index(ends[0]))
    elif lowers and uppers and "time" not in roles:
        statuses = [] if columns.options.all_failed else columns.named("event", "censored")
        statuses = [roles["event"]] if "event" in roles else statuses
        if times or (statuses and not _are_bounds(columns, lowers[0], uppers[0], statuses[0])):
            raise Ambiguous(
                "there are start and end columns, and a time or a status too: for failures within intervals say "
                "--lower and --upper; for units watched from start to end say --entry and --time",
                *(columns.say([*lowers, *uppers], time=k) for k in times),
                columns.say(lower=lowers[0], upper=uppers[0]),
                columns.say(entry=lowers[0], time=uppers[0]),
                columns.say(from_=lowers[0], until=uppers[0]),
            )
        columns.take_one("lower", lowers)
        columns.take_one("upper", uppers)


def _check_second_end(columns: Assignment) -> None:
    """Ask about dates that only the units without a date of failure have, such as those of their scrapping."""
    table, until = columns.table, columns.table.columns[columns.roles["until"]]
    for k in columns.spare if "suspensions" not in columns.roles else ():
        if table.columns[k].kind == "date" and np.all(until.missing | table.columns[k].missing):
            raise Ambiguous(
                f"the column {columns.listed([k])} may say when a unit left service without a failure: "
                "say so with --suspensions, or use --ignore",
                columns.say(suspensions=k),
                columns.say([k]),
            )


def _are_bounds(columns: Assignment, lower: int, upper: int, status: int) -> bool:
    """Whether a start and an end beside a status can only be the bounds of a failure."""
    start, end = (columns.table.parsed(k).values for k in (lower, upper))
    sided = any(re.match("left|right|interval", c) for c in codes_in(columns.table.columns[status]))
    return sided or bool(np.any(start == end)) or (np.isnan(end).any() and not np.isnan(start).all())


def find_lists(columns: Assignment) -> None:
    """Find columns of failures and of suspensions: either two lists of times, or two counts beside the times."""
    roles = columns.roles
    if "from_" in roles and "failures" not in roles:
        return
    if roles.keys() & {"from_", "event"} or columns.options.all_failed:
        if ("failures" in roles) != ("suspensions" in roles):
            raise ValueError("--failures and --suspensions go together, and need no status")
        return
    lists = {"failures": columns.named("failures", "event"), "suspensions": columns.named("suspensions", "censored")}
    counts = {"failures": columns.named("failure_count"), "suspensions": columns.named("suspension_count")}
    sides = {role: [roles[role]] if role in roles else lists[role] or counts[role] for role in lists}
    given = bool(roles.keys() & sides.keys())
    if not all(len(found) == 1 and columns.table.columns[found[0]].kind != "text" for found in sides.values()):
        if given:
            raise ValueError("--failures and --suspensions go together, and each names a column of numbers")
        return
    timed = (
        roles.keys() & {"time", "upper"}
        or columns.named("time", "maybe_time", "upper")
        or any(sides[r] == counts[r] for r in sides)
    )
    flags = all(
        columns.suggested.get(k) in ("event", "censored") and codes_in(columns.table.columns[k]) <= {"0", "1", "2", ""}
        for (k,) in sides.values()
    )
    if flags and (not timed or "upper" in roles):  # two status columns
        return
    for role, (k,) in sides.items():
        if role not in roles:
            columns.take(role, k)
    columns.counted = bool(timed)
    if timed and not given:
        _check_running_total(columns)
    if not timed:
        for role in sides:
            _count_of_list(columns, role, counts[role])
        _check_lists_are_times(columns)


def _check_running_total(columns: Assignment) -> None:
    """Refuse suspensions that fall by each row's failures: they are the units still running, counted many times."""
    pair = {role: columns.roles[role] for role in ("failures", "suspensions")}
    failures, survivors = (columns.table.parsed(k).values for k in pair.values())
    if len(survivors) > 2 and failures[1:].any() and np.array_equal(-np.diff(survivors), failures[1:]):
        raise ValueError(
            f"the column {columns.listed([pair['suspensions']])} looks like the number still running. "
            "Let it count only the units that left the test at each row; "
            "if it does, name the columns with --failures and --suspensions"
        )


def _check_lists_are_times(columns: Assignment) -> None:
    """Raise `Ambiguous` if two lists of whole numbers could be counts at the times in some unrecognised column."""
    table, pair = columns.table, [columns.roles["failures"], columns.roles["suspensions"]]
    others = [k for k in columns.named(None) if columns.is_numeric(k) and not table.columns[k].blank.any()]
    others = [k for k in others if not names.is_identifier(table.names[k])]
    others = [k for k in others if not (names.is_descriptive(table.names[k]) and columns.has_levels(k))]
    if others and all(map(columns.is_whole, pair)):
        times = columns.listed(others, " or ")
        raise Ambiguous(
            f"{columns.listed(pair)} may be two lists of times, or counts at the times in {times}",
            *(columns.say(time=k) for k in others[:MOST_CANDIDATES]),
            columns.say(others),
        )


def _count_of_list(columns: Assignment, role: str, named: list[int]) -> None:
    """Assign the column, if there is one, that holds the counts for the list of failures or of suspensions."""
    own = columns.roles[role]
    generic = columns.named("count", "number")
    beside = [k for k in generic if k == own + 1 and len(generic) + ("failures_count" in columns.roles) > 1]
    beside = beside or [
        k for k in generic if k == own + 1 and columns.alike_in_length(k, own) and columns.table.columns[k].blank.any()
    ]
    for k in [k for k in named + beside if k in columns.spare][:1]:
        columns.take(f"{role}_count", k)


def find_time(columns: Assignment) -> None:
    if columns.roles.keys() & {"time", "upper", "from_"} or ("failures" in columns.roles and not columns.counted):
        return
    named, spans = _named_times(columns), _spans(columns)
    least = min(MOST_CODES, len(columns.table.lines) - 1)
    periods = [k for k in columns.named(None) if columns.is_numeric(k) and names.is_period(columns.table.names[k])]
    rivals = [k for k in periods + columns.unknown() if columns.variety(k) > least]
    # In a table of fatigue tests, N is the life.
    lives = [k for k in columns.named("number") if columns.values(k).min(initial=np.inf) > 30]
    lives = [k for k in lives if not columns.has_levels(k)]
    if not named:
        return _find_unnamed_time(columns, lives, rivals, spans)
    if len(named) == 1:
        (k,) = named
        if any(is_span(columns.table, k, *pair) for pair in spans):
            spans = []
        if _is_surely_time(columns, k) or not (rivals or lives or spans):
            return columns.take("time", k)
        named += rivals + lives
    question = f"the columns {columns.listed(named)} could each be the time: choose one with --time"
    if len(named) == 1:
        question = f"the times may be in {columns.listed(named)}, or be the days between two dates: {_BY_DATES}"
    raise Ambiguous(question, *_readings_of(columns, named), *(columns.say(from_=a, until=b) for a, b in spans))


def _named_times(columns: Assignment) -> list[int]:
    named = columns.named("time")
    numeric = [k for k in named if columns.is_numeric(k)]
    numeric = [k for k in numeric if not _may_be_time_of_day(columns, k)] or numeric
    found = (numeric or named) + columns.named("maybe_time", "upper")
    return found or [k for k in columns.named("failures") if columns.is_numeric(k)]


def _may_be_time_of_day(columns: Assignment, k: int) -> bool:
    """Whether a column may be the time of day, and not a duration."""
    duration = re.search("run|life|dur|elapsed|operat|hour|hrs|ttf| to ", columns.table.names[k].casefold())
    return columns.table.columns[k].kind == "clock" and columns.values(k).max(initial=0) < 24 and not duration


def _is_surely_time(columns: Assignment, k: int) -> bool:
    name = columns.table.names[k]
    # A planned length of test is the same for all, and a T that has a few levels may be a temperature.
    setting = columns.variety(k) == 1 < len(columns.table.lines) or (len(name) < 3 and columns.has_levels(k))
    named = names.is_surely_time(name) or columns.suggested[k] != "time"
    return named and not setting and not _may_be_time_of_day(columns, k)


def _spans(columns: Assignment) -> list[tuple[int, int]]:
    """The pairs of date columns that might be a start and an end."""
    dates = [k for k in columns.spare if columns.table.columns[k].kind == "date"][:4]
    return [(a, b) for a, b in itertools.permutations(dates, 2) if may_precede(columns.table, a, b)]


def _find_unnamed_time(columns: Assignment, lives: list[int], rivals: list[int], spans: list[tuple[int, int]]) -> None:
    """Find the time when no name suggests it: take the only column that could be it, or raise `Ambiguous`."""
    unnamed = columns.named(None, "mode")
    numeric = [k for k in unnamed if columns.is_numeric(k)]
    pool = [k for k in numeric if not columns.is_label(k) or len(columns.table.columns) == 1]
    pool = [k for k in pool if not set(columns.table.columns[k].head) <= {0, 1, "0", "1"}] or pool
    if not lives and not spans:
        # A lone column of text is taken too, so that its first cell is named as the fault.
        only = pool if numeric else [k for k in unnamed if not columns.is_label(k)]
        if len(only) == 1:
            return columns.take("time", only[0])
    pool = sorted(lives + pool, key=lambda k: k not in lives + rivals)
    pool = pool or ([] if spans else numeric + columns.named("number"))
    listed = columns.listed(pool or columns.spare, ", ")
    question = f"cannot tell which column holds the times: choose one of {listed} with --time"
    if spans:
        question = f"the times may be the days between two dates: {_BY_DATES}"
    raise Ambiguous(question, *(columns.say(from_=a, until=b) for a, b in spans), *_readings_of(columns, pool))


def _readings_of(columns: Assignment, pool: list[int]) -> list[Choice]:
    """The choices to offer: each column as the time, and pairs as two lists, as bounds, or as a start and an end."""
    found = [columns.say(time=k) for k in pool[:MOST_CANDIDATES]]
    for first, second in itertools.permutations(pool[:3], 2):
        both_times = columns.suggested[first] == columns.suggested[second] == "time"
        if len(pool) == 2 and _may_be_lists(columns, first, second):
            found.append(columns.say(failures=first, suspensions=second))
        if _may_bound(columns, first, second) or (both_times and columns.precedes(first, second)):
            found.append(columns.say(lower=first, upper=second))
            if both_times and not any(columns.table.columns[k].missing.any() for k in (first, second)):
                found.append(columns.say(from_=first, until=second))
    return found


def _may_be_lists(columns: Assignment, failures: int, suspensions: int) -> bool:
    """Whether two columns may list failure and suspension times: their names say so, or their lengths differ.

    They may not if there is also a status column.
    """
    survives = [bool(re.search("susp|cens|surviv", columns.table.names[k].casefold())) for k in (failures, suspensions)]
    if columns.named("event", "censored", "nondetect", "detect") or survives == [True, False]:
        return False
    return survives == [False, True] or not columns.alike_in_length(failures, suspensions)


def _may_bound(columns: Assignment, first: int, second: int) -> bool:
    """Whether two columns may be lower and upper bounds: the first is never the larger, and they share values.

    Inspection times and exact failures both put the same value in the two columns.
    """
    low, high = (columns.values(k) for k in (first, second))
    if not (len(low) and len(high) and columns.precedes(first, second)):
        return False
    return bool(np.mean(np.isin(high[:1000], low)) > 0.25)


def find_entry(columns: Assignment) -> None:
    entries = columns.named("entry")
    if "entry" not in columns.roles and entries and columns.numbers_rows(entries[0]):
        question = f"the column {columns.listed(entries[:1])} may number the rows, or hold the ages at entry"
        raise Ambiguous(question, columns.say(entries[:1]), columns.say(entry=entries[0]))
    columns.take_one("entry", entries)
    if "time" not in columns.roles or "failures" in columns.roles:
        return
    time = columns.roles["time"]
    for k in columns.named("lower", "inspected") + columns.unknown():
        unknown = columns.suggested[k] is None
        if unknown and (
            columns.variety(k) <= MOST_CODES or (columns.options.time is not None and "entry" in columns.roles)
        ):
            continue
        before = _may_bound(columns, k, time) if unknown else columns.precedes(k, time) and columns.values(k).any()
        if before or (unknown and _may_bound(columns, time, k)):
            bounds = columns.say(lower=k, upper=time) if before else columns.say(lower=time, upper=k)
            raise Ambiguous(
                f"the column {columns.listed([k])} may be a second bound on the time: say what it is, or use --ignore",
                *[bounds] * (columns.options.time is None),
                *[columns.say(entry=k)] * bool(before and "entry" not in columns.roles),
                columns.say([k]),
            )
