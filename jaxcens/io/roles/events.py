"""Find the columns that say whether a unit failed, or how many units were withdrawn."""

import numpy as np

from ...notes import Note
from .. import names
from ..options import Ambiguous, Choice
from ..status import SURVIVOR_WORDS, Kind, code, codes_in, has_both_fates, is_worded, meanings, remarks_on_survivors
from .counts import counts_one_fate, may_count
from .evidence import MOST_CANDIDATES, MOST_CODES, STATUSES, Assignment


def find_removals(columns: Assignment) -> None:
    named = [k for k in columns.named("removals") if columns.is_whole(k) or len(columns.table.names[k]) > 1]
    vague = [k for k in named if names.plain_name(columns.table.names[k]) in ("removed", "withdrawn")]
    flags = [k for k in vague if columns.values(k).max(initial=0) == 1]
    if columns.roles.keys() & {"removals", "event", "failures"} or not named:
        return
    if others := columns.named(*STATUSES):
        question = f"there is a column of removals, {columns.listed(named)}, and a status too, {columns.listed(others)}"
        counted = [columns.say(failures=k, suspensions=named[0]) for k in others if columns.is_whole(k)]
        raise Ambiguous(question, *counted, columns.say(named))
    if others := [k for k in columns.unknown() if may_count(columns, k) and not columns.numbers_rows(k)]:
        raise Ambiguous(
            f"each row may be one failure, or {columns.listed(others, ' or ')} may count the failures",
            *(columns.say(failures=k, suspensions=named[0]) for k in others[:MOST_CANDIDATES]),
            columns.say(others),
        )
    if flags:
        raise Ambiguous(
            f"the column {columns.listed(flags)} may mark units that were censored, "
            "or count those withdrawn at each failure",
            {**columns.say(event=flags[0]), "failed": [0]},
            columns.say(removals=flags[0]),
        )
    columns.take_one("removals", named)


def find_status(columns: Assignment) -> None:
    roles, options = columns.roles, columns.options
    if "event" in roles or "failures" in roles or options.all_failed:
        return
    named = [k for k in columns.named(*STATUSES) if columns.table.columns[k].kind != "empty" or "upper" not in roles]
    counts = [k for k in named if counts_one_fate(columns, k)]
    if "upper" in roles and ("count" in roles or columns.named("count") or options.failed or options.censored):
        counts = [k for k in counts if columns.suggested[k] not in ("event", "censored")]  # those hold codes
    if counts == named != [] and ("upper" not in roles or "count" in roles or columns.named("count")):
        return _settle_lone_count(columns, counts[0])
    named = [k for k in named if k not in counts]
    if len(named) > 1:  # a "State" may be a part of the country
        named = [k for k in named if not _holds_names(columns, k)] or named
    worded = [
        k for k in columns.named(None, "mode") if columns.table.columns[k].kind == "text" and _is_worded(columns, k)
    ]
    if "time" in roles and columns.table.columns[roles["time"]].blank[-1]:
        # Where groups stand side by side, the status that belongs to the time column is as long as that column.
        own = [[k for k in found if columns.alike_in_length(k, roles["time"])] for found in (named, worded)]
        named, worded = own if any(own) else (named, worded)
    elif len(named) > 1 and "time" in roles:
        named = [k for k in named if columns.alike_in_length(k, roles["time"])] or named
    if not named and (stated := {code(value) for value in (*options.failed, *options.censored, *options.left)}):
        named = [
            k
            for k in columns.named(None, "mode")
            if columns.variety(k) < 100 and stated <= codes_in(columns.table.columns[k])
        ]
    if "removals" in roles and not named:
        return
    if "upper" in roles and len(named) == 1 and _repeats_the_bounds(columns, named[0]):
        return
    columns.take_one("event", named or [k for k in worded if _is_plainly_status(columns, k)])
    if "event" in roles:
        _check_conflicting_statuses(columns, [k for k in worded if k in columns.spare])
    elif "cause" in roles and not roles.keys() & {"upper", "until"} and not (worded or _possible_statuses(columns)):
        roles["event"] = roles["cause"]
    elif doubtful := worded or _possible_statuses(columns):
        name = columns.table.names[doubtful[0]]
        raise Ambiguous(
            f"found no status column: if it is {name!r} say --event {name!r}, and if there is none say --all-failed",
            *(choice for k in doubtful[:3] for choice in _as_status(columns, k)),
            {"all_failed": True},
        )


def _is_worded(columns: Assignment, k: int) -> bool:
    column = columns.table.columns[k]
    if len(column.cells) > 10_000 and not column.mentions(SURVIVOR_WORDS):  # such as serial numbers
        return False
    codes = codes_in(column)
    return is_worded(codes) or (columns.suggested[k] == "mode" and has_both_fates(codes - {""}))


def _is_plainly_status(columns: Assignment, k: int) -> bool:
    """Whether a column of status words needs no question. Left and Right alone may be the sides of a vehicle."""
    column = columns.table.columns[k]
    timed = ~columns.table.columns[columns.roles["time"]].blank if "time" in columns.roles else True
    return not np.any(column.blank & timed) and codes_in(column) - {""} != {"left", "right"}


def _holds_names(columns: Assignment, k: int) -> bool:
    column = columns.table.columns[k]
    return column.kind == "text" and columns.variety(k) > MOST_CODES and not is_worded(codes_in(column))


def _settle_lone_count(columns: Assignment, k: int) -> None:
    """Assign or ask about column k, which counts failures or survivors when no column is known to count the others."""
    listed, others = columns.listed([k]), columns.named(None, "count", "number", "removals")
    others = [c for c in others if columns.is_whole(c) and not columns.is_label(c)]
    if columns.suggested[k] not in ("failures", "failure_count", "event"):
        raise Ambiguous(
            f"the column {listed} counts survivors: name the counts of failures with --failures",
            *(columns.say(failures=c, suspensions=k) for c in others),
        )
    if columns.options.failed or columns.options.censored:
        return columns.take("event", k)
    if columns.roles.keys() & {"removals", "count"} or any(columns.suggested[c] in ("count", "number") for c in others):
        raise ValueError(
            f"the column {listed} counts failures, and another one counts units in some other way. Give each row "
            "its failures and its suspensions, or list the units that failed before their time with the status Left"
        )
    by_calendar = "time" in columns.roles and names.is_period(columns.table.names[columns.roles["time"]])
    if columns.suggested[k] != "event" and not (by_calendar or others or _possible_statuses(columns)):
        alone = f"{listed} counts the failures, and no column counts survivors"
        columns.notes.append(
            Note("no_survivors", alone, "if any units survived, add them, or life will look too short")
        )
        return columns.take("count", k)
    raise Ambiguous(
        f"the column {listed} may count the failures at each time, but no column is known to count the survivors",
        *(columns.say(failures=k, suspensions=c) for c in others[:3]),
        {**columns.say(others, count=k), "all_failed": True},
        *[columns.say(event=k)] * (columns.variety(k) <= 2 * MOST_CODES and columns.suggested[k] == "event"),
    )


def _repeats_the_bounds(columns: Assignment, k: int) -> bool:
    """Whether a status has codes of unknown meaning that only say which rows have an open end."""
    try:
        meanings(columns.table, k, columns.options)
    except Ambiguous:
        is_open = np.isnan(columns.table.parsed(columns.roles["upper"]).values)
        places = columns.table.columns[k].labels()[1]
        return len(np.unique(places[is_open])) == 1 and not np.isin(places[is_open], places[~is_open]).any()
    return False


def _check_conflicting_statuses(columns: Assignment, worded: list[int]) -> None:
    """Raise `Ambiguous` if another column of status words says that a unit survived, but the status says it failed."""
    event = columns.roles["event"]
    for k in worded:
        found, (cells, places) = meanings(columns.table, event, columns.options), columns.table.columns[event].distinct
        failed = np.array([found.get(code(cell)) == Kind.FAILED for cell in cells])[places]
        if (clash := failed & columns.table.columns[k].where(lambda cell: code(cell) in SURVIVOR_WORDS)).any():
            question = columns.table.fault(
                k, clash, f"disagrees with {columns.listed([event])}: choose the status with --event"
            )
            raise Ambiguous(question, columns.say(event=event), columns.say(event=k))


def _possible_statuses(columns: Assignment) -> list[int]:
    """The columns that may be a status under an unknown name, when the times alone do not show any censoring."""
    roles = columns.roles
    if {"agency_cd", "peak_cd"} <= set(columns.table.names):  # a USGS peak file, whose codes are reported
        return []
    if "upper" in roles and np.isnan(columns.table.parsed(roles["upper"]).values).any():
        return []
    if "time" in roles and np.isin(columns.table.parsed(roles["time"]).marks, (-1, 1)).any():
        return []
    return [k for k in columns.named(None, "mode") if _may_be_status(columns, k)]


def _may_be_status(columns: Assignment, k: int) -> bool:
    column, mode = columns.table.columns[k], columns.suggested[k] == "mode"
    codes = codes_in(column) if columns.variety(k) <= MOST_CODES else None
    few = codes is not None and len(codes) <= MOST_CODES
    if codes and "upper" not in columns.roles and (_is_flag(codes) or has_both_fates(codes)):
        return True  # whatever its name
    if columns.is_label(k):
        return False
    if column.kind == "text" and remarks_on_survivors(set(map(code, column.head)) | (codes or set())):
        return True
    if columns.roles.keys() & {"upper", "from_"}:  # these layouts need no status, so only what looks like one counts
        two_valued = "from_" in columns.roles and columns.variety(k) == 2 and not names.is_descriptive(column.name)
        return column.kind != "date" and (two_valued or (mode and (few or column.kind == "text")))
    if mode:
        return few or bool(column.blank.any()) or column.kind == "text" or "0" in codes_in(column)
    marks_some = codes is not None and len(codes) == 2 and "" in codes and column.kind == "text"
    return marks_some or (few and not names.is_descriptive(column.name))


def _is_flag(codes: set[str]) -> bool:
    return codes == {"0", "1"} or (len(codes) == 2 and codes <= {"yes", "no", "y", "n", "true", "false"})


def _as_status(columns: Assignment, k: int) -> list[Choice]:
    """The choices to offer the user for reading column k as the status."""
    codes, said = codes_in(columns.table.columns[k]), columns.say(event=k)
    if (remarks := remarks_on_survivors(codes)) and 0 < len(codes - remarks) <= MOST_CANDIDATES:
        return [{**said, "failed": sorted(codes - remarks)}]
    if "u" in codes and "" in codes and len(codes) <= MOST_CODES:  # a laboratory's mark for "undetected"
        return [{**said, "failed": sorted(codes - {"u"}), "left": ["U"]}, {**said, "censored": [""]}]
    if "" in codes:
        return [{**said, "censored": [""]}, *[{**said, "failed": [""]}] * (len(codes) == 2), said]
    if _is_flag(codes):  # an unknown name may mean either
        return [{**said, "failed": [value]} for value in sorted(codes, reverse=True)]
    return [said]
