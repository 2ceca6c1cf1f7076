"""From named columns to a sample, whatever the layout."""

import collections
import dataclasses
import re
from typing import Any, NamedTuple

import numpy as np

from ..data.sample import Sample
from ..notes import Note, as_note
from ..numerics.checks import RowError
from ..table import some
from .charts.nevada import Calendar, read_chart
from .charts.turned import upright
from .dates import durations
from .floods import USGS_NAMES, Period, historic_periods, notes_on_codes, with_unlisted_years
from .formulas import Formula, design, designs
from .names import is_year, names_other_unit
from .options import Ambiguous, Options, named_pairs
from .reading import MARKS, Reading
from .roles import Assignment, settle
from .rows import excluded_rows, without_missing, without_ragged_end
from .status import SURVIVOR_WORDS, Kind, code, codes_in, may_be_mode, meanings, read_status
from .tabular.columns import Column, Table

_EXCLUSIVE = {"failures": {"event", "removals", "until"}, "removals": {"upper", "until"}}
_TIMES = ("time", "lower", "upper", "entry", "right_limit")


class _Units(NamedTuple):
    """One entry for each row of the sample."""

    rows: np.ndarray | slice
    """The row of the table that each one came from."""
    time: np.ndarray
    kind: np.ndarray
    """Each row's `Kind`."""
    counts: np.ndarray | None = None
    start: np.ndarray | None = None
    """The start of the interval in which a unit failed; `time` is then its end."""
    entry: np.ndarray | None = None
    """Where the layout gives it, and not a column."""


def interpret(table: Table, options: Options) -> Reading:
    whole = upright(table) if options.layout else table
    left_out = excluded_rows(options.exclude, whole.lines, whole.place)
    reading, table, value = _interpreted(whole.take(~left_out), options)
    periods = historic_periods(options.historic, whole, value)
    notes = (*reading.notes, *notes_on_codes(table, value, periods))
    reading = dataclasses.replace(reading, notes=notes).noting_excluded(whole.lines[left_out])
    return _with_historic_periods(reading, periods) if periods else reading


def _with_historic_periods(reading: Reading, periods: list[Period]) -> Reading:
    if reading.groups:
        raise ValueError("--historic is for one site, so it does not go with --by")
    sample, lines, notes = with_unlisted_years(reading.sample, reading.lines, periods)
    whole = dataclasses.replace(reading, sample=sample, lines=lines, notes=(*reading.notes, *notes))
    return dataclasses.replace(whole, historic=tuple(periods), calendar=()).as_maxima()


def _interpreted(table: Table, options: Options) -> tuple[Reading, Table, int | None]:
    """The reading; the table of the rows that it has; and the column of its times, if one column has them."""
    if options.formula is not None and options.x:
        raise ValueError("give covariates with --x or with --formula, not both")
    formula = None if options.formula is None else Formula.of(options.formula, table)
    covariates = list(map(table.find, options.x)) if formula is None else sorted(set(formula.variables.values()))
    given = named_pairs(options.given, "--given", "FORMULA, as in shape=supplier")
    formulas = {name: Formula.of(text, table) for name, text in given.items()}
    if formulas and covariates:  # those act on the location, which has no name until there is a model
        formulas = {"": formula or Formula.of_columns(covariates, table), **formulas}
    covariates = list(dict.fromkeys([*covariates, *(k for one in formulas.values() for k in one.variables.values())]))
    assignment = Assignment(table, options, covariates)
    if options.layout is None:
        settle(assignment)
    roles, of_sigma = assignment.roles, list(map(table.find, options.x_sigma))
    if "cause" in roles and roles["cause"] == roles.get("event") and not (options.failed or options.censored):
        options = _with_causes_as_status(assignment)
    used = [*roles.values(), *covariates, *of_sigma, *(assignment.spare if options.layout else ())]
    for one, others in _EXCLUSIVE.items():
        if one in roles and (clash := sorted(roles.keys() & others)):
            raise ValueError(
                f"a column of {one} does not go with {table.names[roles[clash[0]]]!r} as the {clash[0].strip('_')}"
            )
    for option in ("failed", "censored", "left"):
        if getattr(options, option) and "event" not in roles:
            raise ValueError(f"--{option} needs a status column: name it with --event")
    if options.as_of is not None and "until" not in roles:
        raise ValueError("--as-of goes with --from and --until")
    if options.returns is not None and options.layout is None:
        raise Ambiguous("--returns goes with --layout nevada", {"layout": "nevada"})
    table = _complete_rows(table, options, roles, [*covariates, *of_sigma], used)
    builder = _Builder(table, options, roles)
    units = builder.chart(assignment.spare) if options.layout else builder.units()
    builder.notes += [*assignment.notes, *_merged_notes(table, roles, used), *_notes_on_unused(table, used)]
    dates = [column for column in table.columns if column.kind == "date" or is_year(column.name)]
    reading = builder.reading(units, formulas or formula, covariates)
    return dataclasses.replace(reading, calendar=tuple(dates), chart=builder.calendar), table, roles.get("time")


def _holds_categories(column: Column) -> bool:
    return column.levels is not None or column.kind in ("text", "date")


def _with_causes_as_status(assignment: Assignment) -> Options:
    """The options that read a column of causes as the status. A survivor has nothing, 0 or a word of its own."""
    codes = codes_in(assignment.table.columns[assignment.roles["cause"]])
    if codes & {"", "0"} or not all(map(may_be_mode, codes)):
        return assignment.options.plus({"censored": sorted(codes & {"", "0"})})
    assignment.notes.append("every row names a cause, so every unit failed; if one means a survivor, give --censored")
    return assignment.options.plus({"failed": sorted(codes)})


def _complete_rows(
    table: Table, options: Options, roles: dict[str, int], covariates: list[int], used: list[int]
) -> Table:
    table = without_ragged_end(table, used)
    for k in used:
        for _, line, cause in (flaw for flaw in table.flaws if flaw[0] == table.columns[k].position):
            if line in table.lines:
                raise ValueError(f"line {line}, column {table.names[k]!r}: the cell {cause}")
    if not options.drop_missing:
        return table
    # In these columns an empty cell has a meaning of its own.
    may_be_empty = {"lower", "upper", "until", "failures", "suspensions", "failures_count", "suspensions_count"}
    may_be_empty |= {"cause", "right_limit"}
    statuses = meanings(table, roles["event"], options) if "event" in roles else {}
    if "" in statuses:
        may_be_empty.add("event")
    whole = table
    table = without_missing(table, [*covariates, *(k for role, k in roles.items() if role not in may_be_empty)])
    if statuses and options.side != "left" and (dropped := ~np.isin(whole.lines, table.lines)).sum() > 1:
        labels, place = whole.columns[roles["event"]].labels()
        if {statuses.get(code(labels[k])) for k in np.unique(place[dropped])} <= {Kind.CENSORED, Kind.RIGHT}:
            caution = "every dropped row is a survivor: unless that is by chance, life will look shorter than it is"
            table = dataclasses.replace(table, notes=[*table.notes, caution])
    if "upper" in roles:
        empty = table.columns[roles["lower"]].missing & table.columns[roles["upper"]].missing
        table = table.take(~empty, f"dropped the rows with neither a start nor an end: {table.places(empty)}")
    return table


def _merged_notes(table: Table, roles: dict[str, int], used: list[int]) -> list[str]:
    merged = {k: table.merged[table.columns[k].position] for k in used if table.columns[k].position in table.merged}
    for role, k in roles.items():
        if k in merged and role in (
            "count",
            "removals",
            "failures",
            "suspensions",
            "failures_count",
            "suspensions_count",
        ):
            cause = "is merged over several rows, and may count for each of them or once: unmerge it"
            raise ValueError(f"line {merged[k]}, column {table.names[k]!r}: the cell {cause}")
    return [
        f"merged cells of {table.names[k]!r}, from line {line}, apply to each of their rows"
        for k, line in merged.items()
    ]


def _notes_on_unused(table: Table, used: list[int]) -> list[str]:
    unused = [column for k, column in enumerate(table.columns) if k not in used]
    notes = (
        [f"not used: {', '.join(repr(column.name) for column in unused[:30])}{' and others' * (len(unused) > 30)}"]
        if unused
        else []
    )
    for column in unused:
        if any(position == column.position and "formula" in cause for position, _, cause in table.flaws):
            notes.append(f"{column.name!r} has formulas without stored values, so what it holds is not known")
    return notes


def _in_natural_order(text: str) -> list[tuple[float, str]]:
    """So that "mode 2" comes before "mode 10"."""
    return [(float(number or "inf"), word) for number, word in re.findall(r"(\d+(?:\.\d+)?)|(\D+)", text)]


class _Builder:
    def __init__(self, table: Table, options: Options, roles: dict[str, int]) -> None:
        self.table, self.options, self.roles, self.notes = table, options, roles, list(table.notes)
        self.described = {role.strip("_").replace("_", " "): repr(table.names[k]) for role, k in roles.items()}
        self.time_name = table.names[roles["time"]] if "time" in roles else "Time"
        self.time_name = USGS_NAMES.get(self.time_name, self.time_name)
        self.calendar: Calendar | None = None

    def all_notes(self) -> tuple[Note, ...]:
        return tuple(as_note(note, "reading") for note in self.notes)

    def units(self) -> _Units:
        roles = self.roles
        if any(
            self.table.columns[k].kind == "clock" for role, k in roles.items() if role in ("time", "upper", "failures")
        ):
            self.notes.append("durations (h:mm:ss) are read as hours")
            self.time_name = "Hours" if names_other_unit(self.time_name) else self.time_name
        clocks = {
            self.table.columns[k].kind == "clock"
            for role, k in roles.items()
            if role in _TIMES and not self.table.columns[k].blank.all()
        }
        if len(clocks) > 1:
            mixed = (
                "some of the times are durations, in hours, and others are plain numbers, which are taken for hours too"
            )
            self.notes.append(Note("mixed_units", mixed, "if they are not, convert them"))
        if "failures" in roles:
            return self._side_by_side()
        if "removals" in roles:
            return self._progressive()
        stated = None
        if "event" in roles:
            stated, meaning = read_status(
                self.table, roles["event"], meanings(self.table, roles["event"], self.options)
            )
            self.described["event"] += f" ({meaning})"
        units = (
            self._between_bounds(stated)
            if "upper" in roles
            else self._dated(stated)
            if "until" in roles
            else self._timed(stated)
        )
        if units.start is None and (within := units.kind == Kind.INTERVAL).any():
            cause = "needs the two ends of the interval: name them with --lower and --upper"
            raise ValueError(self.table.fault(roles["event"], within, cause))
        return units._replace(counts=self.table.numbers(roles["count"])) if "count" in roles else units

    def _timed(self, stated: np.ndarray | None) -> _Units:
        k = self.roles["time"]
        time, marks = self.table.marked(k)
        if not marks.any():
            if stated is None:
                self.notes.append(Note("all_failed", "there is no status column, so every unit failed"))
                if len(time) > 3 and np.isclose(time[-1], time[:-1].sum(), 1e-9):
                    self.notes.append(
                        f"the last time, {time[-1]:g}, is the sum of the others: if it is a total, remove it"
                    )
            return _Units(slice(None), time, np.zeros(len(time), np.int8) if stated is None else stated)
        self.described["time"] += f" ({MARKS})" if marks.min() < 0 else " (+ = censored)"
        kind = np.select([marks > 0, marks < 0], [Kind.RIGHT, Kind.LEFT], Kind.FAILED if stated is None else stated)
        if stated is not None and (clash := (marks != 0) & (stated != kind) & (stated != Kind.CENSORED)).any():
            raise ValueError(self.table.fault(k, clash, "has a censoring mark that the row's status contradicts"))
        return _Units(slice(None), time, kind)

    def _dated(self, stated: np.ndarray | None) -> _Units:
        table, until = self.table, self.roles["until"]
        retired = np.zeros(len(table.lines), bool)
        if "suspensions" in self.roles:
            other = table.columns[self.roles["suspensions"]]
            retired = table.columns[until].missing & ~other.missing
            table = table.with_cells(until, retired, other)
        found = durations(table, self.roles["from_"], until, self.options)
        self.notes += found.notes
        self.time_name = "Days" if found.in_days else "Time"
        if stated is None:
            self.notes.append(
                f"there is no status column, so every unit with an end in {table.names[until]!r} failed then"
            )
        elif (undated := (stated == Kind.FAILED) & self.table.columns[self.roles["until"]].missing).any():
            raise ValueError(self.table.fault(self.roles["until"], undated, "gives no date for a unit that failed"))
        return _Units(
            slice(None),
            found.time,
            np.where(found.ended & ~retired, Kind.FAILED if stated is None else stated, Kind.RIGHT),
        )

    def _between_bounds(self, stated: np.ndarray | None) -> _Units:
        table, (low, high) = self.table, (self.roles["lower"], self.roles["upper"])
        lower, upper = table.numbers(low, -np.inf), table.numbers(high, np.inf)
        if (empty := np.isinf(lower) & np.isinf(upper)).any():
            raise table.missing(low, empty, "leaves the row with neither a start nor an end")
        if (backwards := upper < lower).any():
            raise ValueError(
                f"{table.place} {table.lines[backwards][0]}: upper is below lower: the interval is reversed"
            )
        unended = np.isinf(upper)
        kind = np.where(unended, Kind.RIGHT, Kind.INTERVAL)
        if stated is not None:
            survived = np.isin(stated, (Kind.CENSORED, Kind.RIGHT))
            if (bad := (stated == Kind.INTERVAL) & unended).any():
                raise ValueError(table.fault(high, bad, "leaves an interval without its end"))
            if unended.any() and (bad := (stated == Kind.CENSORED) & ~unended & (lower < upper)).any():
                question = table.fault(
                    self.roles["event"], bad, "may mean a survivor, or a failure within the row's interval"
                )
                raise Ambiguous(
                    question, *[{"ignore": [table.called(self.roles["event"])]}] * (self.options.event is None)
                )
            # A failure with just one time is exact, and any other row's time is the last that it has.
            kind = np.where(survived | unended | (stated == Kind.LEFT), stated, Kind.INTERVAL)
        if (early := np.isinf(lower) & (kind == Kind.INTERVAL)).any():
            self.notes.append(
                f"{early.sum()} row(s) with no start, from {table.place} {table.lines[early][0]}, "
                "failed at some time before their end"
            )
        return _Units(slice(None), np.where(unended, lower, upper), kind, None, lower)

    def _side_by_side(self) -> _Units:
        """Failures and suspensions as two lists of times, or as two counts beside the times or the bounds."""
        table, roles, sides = self.table, self.roles, ("failures", "suspensions")
        values = np.stack([table.numbers(roles[side], np.nan) for side in sides])
        side, rows = np.nonzero(filled := ~np.isnan(values))
        kind = np.where(side == 0, Kind.FAILED, Kind.CENSORED)
        if "upper" in roles:
            self.notes.append("failures lie within their interval, and suspensions are censored at its end")
            bounds = self._between_bounds(None)
            if (unended := (bounds.kind == Kind.RIGHT) & (values[0] > 0)).any():
                raise ValueError(table.fault(roles["failures"], unended, "counts failures in an interval with no end"))
            kind = np.where(side == 0, bounds.kind[rows], Kind.RIGHT)
            return _Units(rows, bounds.time[rows], kind, values[filled], table.numbers(roles["lower"], -np.inf)[rows])
        if "time" in roles:
            return _Units(rows, table.numbers(roles["time"])[rows], kind, values[filled])
        if "count" in roles and filled.all(0).any():
            raise ValueError("a count column cannot serve a failure and a suspension in one row")
        counts = np.ones(values.shape)
        for number, name in enumerate(sides):
            if (k := roles.get(f"{name}_count", roles.get("count"))) is not None:
                counts[number] = table.numbers(k, np.nan)
                if (lacking := filled[number] & np.isnan(counts[number])).any():
                    raise ValueError(table.fault(k, lacking, "is not a number, but its list has a time there"))
                if k != roles.get("count") and (idle := ~filled[number] & (counts[number] > 0)).any():
                    raise ValueError(table.fault(k, idle, "counts units that have no time"))
        return _Units(rows, values[filled], kind, None if np.all(counts[filled] == 1) else counts[filled])

    def _progressive(self) -> _Units:
        covariates = ["covariates"] * bool(self.options.x or self.options.formula)
        if extra := sorted(self.roles.keys() - {"time", "removals", "by"}) + covariates:
            raise ValueError(f"a removals column goes with a column of failure times alone, not with {extra[0]}")
        time, marks = self.table.marked(self.roles["time"])
        if marks.any():
            raise ValueError(
                self.table.fault(self.roles["time"], marks != 0, "has a censoring mark, but the row is a failure")
            )
        count = np.append(np.ones(len(time)), self.table.numbers(self.roles["removals"]))
        return _Units(
            np.tile(np.arange(len(time)), 2), np.tile(time, 2), np.repeat([Kind.FAILED, Kind.RIGHT], len(time)), count
        )

    def chart(self, spare: list[int]) -> _Units:
        if extra := sorted(self.roles.keys() - {"by", "weights", "cluster"}):
            raise ValueError(f"a Nevada chart has its own times and counts: leave out --{extra[0].strip('_')}")
        chart, names = read_chart(self.table, spare, self.options.returns, self.roles.get("by")), self.table.names
        self.described |= {
            "shipped": repr(names[chart.shipped]),
            "returns": f"{names[chart.returns[0]]!r} to {names[chart.returns[-1]]!r}",
        }
        self.notes += chart.notes
        self.time_name, self.calendar = "Periods in service", chart.calendar
        kind = np.where(chart.failed, Kind.INTERVAL if self.options.returns == "interval" else Kind.FAILED, Kind.RIGHT)
        return _Units(chart.rows, chart.age, kind, chart.counts, chart.start, chart.entry)

    def reading(self, units: _Units, formula: Formula | dict[str, Formula] | None, covariates: list[int]) -> Reading:
        """`formula` makes the covariates. Several come by the name of the parameter that each is for."""
        table, roles, recipe, sigma_recipe = self.table, self.roles, None, None
        given: dict[str, tuple[str, ...]] = {}
        fields: dict[str, Any] = {"count": units.counts, "entry": units.entry}
        fields |= {
            field: table.numbers(roles[role])[units.rows]
            for field, role in (("entry", "entry"), ("sampling_weight", "weights"), ("offset", "offset"))
            if role in roles
        }
        if "cluster" in roles:
            column = table.columns[roles["cluster"]]
            if (missing := column.missing if column.kind == "number" else column.blank).any():
                raise table.missing(roles["cluster"], missing, "names no cluster")
            labels, place = column.labels()
            fields["cluster"] = np.array(labels, str)[place][units.rows]
        if "right_limit" in roles:
            fields["right_limit"] = table.numbers(roles["right_limit"], np.inf)[units.rows]
        if of_sigma := list(map(table.find, self.options.x_sigma)):
            if any(_holds_categories(table.columns[k]) for k in of_sigma):
                x, names, sigma_recipe = design(Formula.of_columns(of_sigma, table), table)
            else:
                x, names = np.column_stack([table.numbers(k) for k in of_sigma]), [table.names[k] for k in of_sigma]
            fields |= {"x_sigma": x[units.rows], "sigma_names": names}
            self.described["covariates of sigma"] = ", ".join(map(repr, fields["sigma_names"]))
        numbered: dict[str, tuple[str, ...]] = {}
        for role in ("cause", "profile"):
            if role in roles:
                numbered[role], fields[role] = self._numbered(role, units)
        names = [table.names[k] for k in covariates]
        if isinstance(formula, dict):
            x, names, recipe, given = designs(formula, table)
            self.notes += recipe.notes
        elif formula is not None:
            x, names, recipe = design(formula, table)
            self.notes += recipe.notes
        elif covariates:
            x = np.column_stack([self._covariate(k) for k in covariates])
        if names:
            fields |= {"x": x[units.rows], "names": names}
            self.described["covariates"] = ", ".join(map(repr, names))
        if self.options.decimal is None and "," in table.marks_shown:
            self.notes.append(
                "decimal commas" if table.marks_shown == "," else "both decimal points and decimal commas"
            )
        lines = table.lines[units.rows]
        try:
            sample = self._sample(units, fields)
        except RowError as error:
            raise ValueError(f"{table.place} {lines[error.row]}: {error.cause}") from None
        reading = Reading(sample, lines, self.described, self.all_notes(), table.place, recipe, self.time_name)
        reading = dataclasses.replace(reading, causes=numbered.get("cause", ()), profiles=numbered.get("profile", ()))
        reading = dataclasses.replace(reading, given=given, sigma_formula=sigma_recipe)
        return self._grouped(reading, units) if "by" in roles else reading

    def _numbered(self, role: str, units: _Units) -> tuple[tuple[str, ...], np.ndarray]:
        """The causes, from 1, or the profiles, from 0, in their natural order; and each unit's number."""
        k, first = self.roles[role], int(role == "cause")
        labels, place = self.table.columns[k].labels()
        codes, rows = np.array([code(label) for label in labels]), np.arange(len(place))[units.rows]
        survived = (units.kind == Kind.RIGHT) | ((units.kind == Kind.CENSORED) & (self.options.side != "left"))
        counted = np.ones(len(rows), bool) if units.counts is None else units.counts > 0
        needs, own = ~(survived & (role == "cause")), codes[place[rows]]
        none = np.isin(own, ["", "0", *SURVIVOR_WORDS] if role == "cause" else [""])
        if (lacking := needs & none & counted).any():
            raise ValueError(self.table.fault(k, np.isin(np.arange(len(place)), rows[lacking]), f"names no {role}"))
        found = sorted(set(own[needs & ~none]), key=_in_natural_order)
        if (clash := ~needs & np.isin(own, found) & ~np.isin(rows, rows[needs])).any():
            cause = "names a cause of failure, but the unit survived"
            raise ValueError(self.table.fault(k, np.isin(np.arange(len(place)), rows[clash]), cause))
        names = tuple(labels[codes.tolist().index(one)] for one in found)
        self.described[role] += f" ({', '.join(f'{number} = {name}' for number, name in enumerate(names, first))})"
        numbers = np.array([found.index(one) + first if one in found else 0 for one in codes])
        return names, np.where(needs, numbers[place[rows]], 0)

    def _covariate(self, k: int) -> np.ndarray:
        column = self.table.columns[k]
        if _holds_categories(column):
            name = column.name if column.name.isidentifier() else f"`{column.name}`"
            raise ValueError(
                f"the column {column.name!r} holds categories, and --x takes numbers: for an effect of each "
                f"with a common shape use --formula 'C({name})', and for a fit of each use --by {column.name!r}"
            )
        return self.table.numbers(k)

    def _sample(self, units: _Units, fields: dict[str, Any]) -> Sample:
        time, kind = units.time, units.kind
        if "removals" in self.roles and "by" not in self.roles:
            return Sample.progressive(time[: len(time) // 2], fields["count"][len(time) // 2 :])
        censored, failed = kind == Kind.CENSORED, kind == Kind.FAILED
        if self.options.side == "left":
            if not (censored | (kind == Kind.LEFT)).any() and (kind == Kind.RIGHT).any():
                raise ValueError("--side left was given, but the censored rows are marked as right censored")
            kind = np.where(censored, Kind.LEFT, kind)
            self.notes.append("censored rows are left censored: the value lies below the number shown")
        elif (
            self.options.side is None and censored.any() and failed.any() and time[censored].max() <= time[failed].min()
        ):
            self.notes.append(
                "every censored value lies below all the others: if they are non-detects, say --side left"
            )
        if kind.max() < Kind.LEFT:
            return Sample(time, failed, **fields)
        lower = np.select(
            [kind == Kind.LEFT, kind == Kind.INTERVAL], [-np.inf, time if units.start is None else units.start], time
        )
        if (entry := fields.get("entry")) is not None:  # such a unit was working when it entered
            lower = np.where(
                (lower == -np.inf) | ((lower == 0) & (kind == Kind.INTERVAL) & (entry > 0) & (entry < time)),
                entry,
                lower,
            )
        return Sample.interval(lower, np.where((kind == Kind.CENSORED) | (kind == Kind.RIGHT), np.inf, time), **fields)

    def _grouped(self, reading: Reading, units: _Units) -> Reading:
        """The reading with the group of each row."""
        k = self.roles["by"]
        column = self.table.columns[k]
        if (missing := column.missing if column.kind == "number" else column.blank).any():
            if np.array_equal(missing[units.rows], np.isin(units.kind, [Kind.CENSORED, Kind.RIGHT])):
                cause = (
                    "names no group, and no survivor has one. If the column holds failure modes, use --cause in place "
                    "of --by. Otherwise give each survivor its group, since without them life would look too short"
                )
                raise ValueError(self.table.fault(k, missing, cause))
            raise self.table.missing(k, missing, "names no group")
        labels, group = column.labels()
        spellings = collections.Counter(map(code, labels))
        if alike := [repr(label) for label in labels if spellings[code(label)] > 1]:
            self.notes.append(
                Note("spelling", f"some groups differ only in spelling, and are kept apart: {some(alike)}")
            )
        return dataclasses.replace(
            reading, groups=tuple(labels), group_of_row=group[units.rows], notes=self.all_notes()
        )
