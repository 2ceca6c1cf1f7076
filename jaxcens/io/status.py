"""What the cells of a status column mean."""

import difflib
import itertools
import re
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np

from .names import is_negated, plain_name, role_of
from .options import Ambiguous, Choice, Options
from .tabular.cells import MISSING
from .tabular.columns import Column, Table


class Kind(IntEnum):
    FAILED = 0
    CENSORED = 1
    """Censored on the side that the user gave, which is the right by default."""
    RIGHT = 2
    LEFT = 3
    INTERVAL = 4


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split("|"))


SURVIVOR_WORDS = _words(
    "cens|censor|censored|right censored|suspended|suspension|susp|survived|survivor|surviving|running|still running|"
    "runout|run out|alive|working|unfailed|not failed|no failure|in service|operating|intact"
)
_BELOW_LIMIT = _words("<|nd|non detect|nondetect|not detected|bdl|bql|bloq|<loq|<lod|<dl|<mdl|<rl")
_VOCABULARY = {
    Kind.FAILED: _words(
        "f|fail|failed|failure|event|dead|died|death|broken|exact|uncensored|observed|detect|detected|quantified|="
    ),
    Kind.CENSORED: SURVIVOR_WORDS - {"right censored"} | _words("c|s|ok|pass|passed|good|none"),
    Kind.RIGHT: _words("right|right censored|rightcensored|+|>"),
    Kind.LEFT: _BELOW_LIMIT | _words("left|left censored|leftcensored"),
    Kind.INTERVAL: _words("interval|interval censored|intervalcensored"),
}
_KNOWN = {word: kind for kind, words in _VOCABULARY.items() for word in words}
_LETTERS = {"l": Kind.LEFT, "r": Kind.RIGHT, "i": Kind.INTERVAL, "e": Kind.FAILED}
_TRUE, _FALSE = _words("yes|y|true|t"), _words("no|n|false|f")
_NOT_A_MODE = re.compile(
    r"cens|susp|surviv|run|remov|retir|scrap|sold|lost|withdr|replac|unknown|pending|prevent|planned|stop|abort|miss|"
    r"activ|total|still|\b(no|not|non|ok|nff|dnf|pm|end|ended|0|left|right|interval)\b|^\W*$"
)
_SPEAKS_OF_SURVIVAL = re.compile(
    r"censor|suspend|surviv|run ?out|still |stopped|aborted|unfail|unbroken|\b(dnf|scheduled|preventive|planned)\b|"
    r"\b(no|not|never|without|didn't) (\w+ )?(fail|br[eo]|fract|crack|rupt)"
)
_DESCRIPTIONS = dict(zip(Kind, ("failed", "censored", "censored", "failed before", "failed within")))
_MOST_LISTED = 8


def code(cell: Any) -> str:
    """A status cell in a canonical spelling, so that "1.0" matches 1 and "Run-out" "run out". A missing one is ""."""
    text = str(cell).casefold()
    if text in MISSING:
        return ""
    if text.isdecimal() and len(text) > 15:  # a float would merge such numbers
        return text
    try:
        return f"{float(text.replace(',', '.')):.15g}"
    except ValueError:
        return re.sub(r"(?<=\w)[-_ ]+", " ", text).removesuffix(".") or text


def codes_in(column: Column) -> set[str]:
    return set(map(code, set(column.distinct[0])))


def is_worded(codes: set[str]) -> bool:
    """Whether some of the codes are words that only a status has."""
    sided = _VOCABULARY[Kind.LEFT] | _VOCABULARY[Kind.RIGHT] | _VOCABULARY[Kind.INTERVAL]
    return bool(codes & (SURVIVOR_WORDS | sided - {"left", "right"})) or codes >= {"left", "right"}


def remarks_on_survivors(codes: set[str]) -> set[str]:
    """The codes that are remarks about a survivor, such as "did not fail" or "test stopped"."""
    return set(filter(_SPEAKS_OF_SURVIVAL.search, codes))


def has_both_fates(codes: set[str]) -> bool:
    """Whether the codes are all known, such as F and S, and stand for failures and for survivors."""
    return {_KNOWN.get(c) for c in codes} == {Kind.FAILED, Kind.CENSORED}


def meanings(table: Table, k: int, options: Options) -> dict[str, Kind]:
    """The `Kind` of each code in column k. The empty code is included only if it has a meaning."""
    name, present = table.names[k], codes_in(table.columns[k])
    listed = ", ".join(sorted(present - {""})[:_MOST_LISTED])
    stated: dict[str, Kind] = {}
    for option, kind in (("failed", Kind.FAILED), ("censored", Kind.CENSORED), ("left", Kind.LEFT)):
        for value in getattr(options, option):
            if code(value) not in present:
                raise ValueError(f"--{option} {value} does not occur in the column {name!r}, which holds {listed}")
            stated[code(value)] = kind
    known = _KNOWN | (_LETTERS if len(present & {"l", "r", "i"}) > 1 else {})
    # A unit that failed before its time, or within an interval, did fail, but not at that time.
    inexact = {c: known[c] for c in present if known.get(c, 0) >= Kind.LEFT and stated.get(c) != Kind.CENSORED}
    rest = present - {""} - stated.keys() - inexact.keys()
    if Kind.FAILED in (stated | inexact).values():
        found = {c: Kind.RIGHT if known.get(c) == Kind.RIGHT else Kind.CENSORED for c in rest}
    elif options.censored:
        found = {c: known.get(c, Kind.FAILED) if len(c) > 1 else Kind.FAILED for c in rest}
    elif (found := _usual_meanings(name, rest, known)) is None:  # type: ignore[assignment]
        question = f"the column {name!r} holds {listed}: say which of them means failed with --failed"
        raise Ambiguous(question, *_choices(table.columns[k], rest, known, bounded=options.upper is not None))
    found |= stated | inexact
    if "" in present - found.keys() and found and found.keys() <= _BELOW_LIMIT | {">", "+"}:
        found[""] = Kind.FAILED  # a column of marks is empty where a value is exact
    return found


def _usual_meanings(name: str, present: set[str], known: dict[str, Kind]) -> dict[str, Kind] | None:
    role = role_of(name)
    negative = role in ("censored", "suspensions", "suspension_count", "nondetect") or bool(
        re.search(r"cens|susp|surviv|run ?out|alive|\bok\b|pass|running|working|service|activ", plain_name(name))
    )
    negative ^= is_negated(name)
    other = Kind.LEFT if role in ("nondetect", "detect") else Kind.CENSORED
    # A header may carry its own key, such as "status (0 = failed)", and that is for the user to read.
    keyed = "=" in name or bool(re.search(r"[(\[].*\b[012]\b", name))
    if present <= known.keys() and not (negative and present == {"f"}):
        return {c: known[c] for c in present}
    if present <= _TRUE | _FALSE and not keyed:
        return {c: Kind.FAILED if (c in _TRUE) != negative else other for c in present}
    if present <= {"0", "1"} and not keyed and (not negative or role == "nondetect"):
        return {c: Kind.FAILED if (c == "1") != negative else other for c in present}
    # Beside a word for a survivor, and none for a failure, the other words are failure modes.
    modes = present - known.keys()
    if (
        present & SURVIVOR_WORDS
        and not present & _VOCABULARY[Kind.FAILED] - {"f"}
        and not any(map(_may_have_survived, modes))
    ):
        letters = {c for c in present - modes if len(c) == 1}
        return None if letters else {c: known.get(c, Kind.FAILED) for c in present}
    return None


def may_be_mode(word: str) -> bool:
    """Whether nothing suggests that a code stands for anything but a way to fail."""
    return _KNOWN.get(word, Kind.FAILED) == Kind.FAILED and not _may_have_survived(word)


def _may_have_survived(word: str) -> bool:
    return bool(_NOT_A_MODE.search(word) or difflib.get_close_matches(word, SURVIVOR_WORDS, 1, 0.8))


def _choices(column: Column, present: set[str], known: dict[str, Kind], bounded: bool) -> Iterable[Choice]:
    """The ways to split the codes into failed and censored, to offer the user. None contradicts a known word."""
    spelling = {code(cell): str(cell) for cell in set(column.distinct[0])}
    plain = {c: known[c] for c in present if c in known and (len(c) > 1 or present <= {"f", "s", "c"} | known.keys())}
    failed, free = sorted(c for c in plain if plain[c] == Kind.FAILED), sorted(present - plain.keys())
    if len(free) > 2 * _MOST_LISTED:
        return

    def spelt(codes: Iterable[str]) -> list[str]:
        return [spelling[c] for c in codes]

    if bounded and present <= set("0123") and len(present) > 2:  # the interval codes of R's Surv
        yield {"failed": spelt(sorted(present & {"1", "3"})), "left": spelt(present & {"2"})}
    doubtful = [c for c in free if _may_have_survived(c) or c in known]
    subsets = [
        [c for c in free if c not in doubtful],
        *(subset for size in (1, len(free) - 1, len(free), 0) for subset in itertools.combinations(free, max(size, 0))),
    ]
    for subset in dict.fromkeys(map(tuple, subsets)):
        survivors = sorted(present - {*failed, *subset})
        if failed or subset:
            if survivors or len(present) == 1 or failed:
                yield (
                    {"censored": spelt(survivors)}
                    if 0 < len(survivors) < len(subset) - 1
                    else {"failed": spelt([*failed, *subset])}
                )
        elif len(present) == 1:
            yield {"censored": spelt(survivors)}
    if "l" in free:
        yield {"failed": spelt(failed or sorted(present & {"f", "1"})), "left": spelt(["l"])}


def read_status(table: Table, k: int, found: dict[str, Kind]) -> tuple[np.ndarray, str]:
    """Each row's `Kind`, and the meanings in words."""
    cells, places = table.columns[k].distinct
    spelling = {cell: code(cell) for cell in set(cells)}
    kinds = np.array([found.get(spelling[cell], -1) for cell in cells], np.int8)[places]
    if (unknown := kinds < 0).any():
        question = table.missing(k, unknown, "says neither failed nor censored")
        # Some people mark only the failures, or only the survivors.
        failed = [kind == Kind.FAILED for kind in found.values()]
        blank = [{"censored": [""]}] if all(failed) else [] if any(failed) else [{"failed": [""]}]
        raise Ambiguous(question.question, *blank, *question.choices)
    shown = {c: str(cell) or "empty" for cell, c in sorted(spelling.items(), key=lambda pair: str(pair[0]))}
    sides: dict[str, list[str]] = {}
    for c in sorted(found.keys() & shown.keys(), key=lambda c: (found[c], shown[c])):
        sides.setdefault(_DESCRIPTIONS[found[c]], []).append(shown[c])
    parts = (
        f"{' or '.join(cells[:_MOST_LISTED])}{' or others' * (len(cells) > _MOST_LISTED)} = {word}"
        for word, cells in sides.items()
    )
    return kinds, ", ".join(parts)
