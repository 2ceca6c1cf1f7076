"""What a column's name suggests. A name is only evidence: `roles` weighs it against the column's values."""

import functools
import re

_TIME = (
    "time|times|t|ttf|life|lifetime|lifetimes|age|duration|hours|hour|hrs|h|minutes|min|seconds|days|weeks|months|"
    "years|(kilo|mega|k)?cycles|km|miles|mileage|distance"
)
_QUALIFIER = (
    "to|of|at|in|on|until|the|or|failure|fail|failed|event|death|survival|run|running|operating|operation|test|service|"
    r"total|state|end|elapsed|observed|follow|up|breakdown|fatigue|number|no|count|censoring|\d+"
)
_HOW_MANY = r"(number|no|n|num|qty|count|quantity)"
_THINGS = "units|items|parts|pieces|specimens|samples|devices|components|cases|observations|obs|subjects"
_ORDER = "( time| times| inspection| bound| end| limit| censored time| hours| days)?"
_FAILED = f"(failed|failures?|events|fails|deaths|returns|returned|claims)( ({_THINGS}))?"
_SURVIVED = f"(right )?(censored|suspended|suspensions?|survivors|surviving|survived|running|unfailed)( ({_THINGS}))?"

_TABULATED = "deaths|n event|(warranty )?(returns|claims)|returned"

_PATTERNS = {
    "entry": "(entry|entered|truncation|left truncation|left truncated)( time| age| at)?|(age|time) at entry",
    "inspected": f"(last|previous) (inspected|inspection|seen|checked|check|good)( ok| working)?( at)?{_ORDER}",
    "lower": f"(start|begin|left|lower|from|interval start|t ?start){_ORDER}",
    "upper": f"(end|stop|right|upper|to|interval end|t ?stop){_ORDER}",
    "count": f"counts?|freq|frequency|qty|quantity|pcs|number in state|{_HOW_MANY}( of)? ({_THINGS})|(unit|item) count",
    "number": "n|number|units",
    "removals": "removals?|removed|withdrawn|withdrawals?|r",
    "failure_count": f"{_HOW_MANY}( of)? {_FAILED}|{_FAILED} {_HOW_MANY}|failed ({_THINGS})|({_THINGS}) failed"
    f"|{_TABULATED}",
    "suspension_count": f"{_HOW_MANY}( of)? {_SURVIVED}|{_SURVIVED} {_HOW_MANY}|(censored|suspended) ({_THINGS})"
    "|n censor",
    "failures": "failures|failure times",
    "suspensions": "right censored|suspensions|censored times|suspension times|survivors|surviving|unfailed"
    "|not returned|((still|units) )?in service",
    "nondetect": "(is )?(non ?detects?|nd|bdl|left censored|below( .*)?|less than)( indicator| flag)?",
    "detect": "(is )?detect(ed)?( indicator| flag)?",
    "event": "(is |has )?(event|events|failed|failure|fail|observed|delta|dead|died|death|broken)"
    r"( observed| indicator| flag| status)?( \d+)?"
    r"|status( \d+)?|state|f or s|f s|f c|state f or s|outcome",
    "censored": "(is )?(censor|censored|censoring|cens|suspended|suspension|run ?out|survived|still running)"
    r"( indicator| flag| status| code| type)?( \d+)?",
    "time": rf"(.* )?({_TIME})( .*)?",
    "mode": "(.* )?(mode|cause|reason|failure|failed|result|disposition|condition|status|qualifier|remark)( .*)?",
    "maybe_time": r"(?!timestamp)\w*(time|hours|cycles|days|lifespan|zeit|dauer|stunden)\w*( .*)?|surv(ival)?|dur|tte",
    "weights": "(sampl(e|ing)|survey|design|p) ?(weights?|wt|wgt)",
}
_IDENTIFIER = re.compile(
    r"(.* )?(id|identifier|serial|sn|s n|index|idx|key|tag|code|ref)( .*)?|.* (no|nr|num|number)"
    r"|no|nr|row|unit|item|asset|specimen|sample|part|subject|patient|obs|case|test|record|order|rank|seq|year"
    r"|unnamed \d+|rownames?"
)
_DESCRIPTIVE = re.compile(
    r"(.* )?(temp\w*|celsius|kelvin|deg\w*|\w*stress\w*|strain|load|force|torque|volt\w*|kv|current|amp\w*|power"
    r"|humid\w*|rh"
    r"|pressure|speed|rpm|size|length|width|height|diameter|thickness|mass|sex|gender|group|batch|lot|supplier|vendor|site"
    r"|plant|factory|location|region|rig|machine|station|position|slot|channel|chamber|oven|operator|treat\w*|trt|arm|rx"
    r"|dose|grade|stage|type|class|category|model|version|rev\w*|material|design|level|line|shift|year|month|day|week"
    r"|replicate|cavity|block|grp"
    r"|score|rating|cost|price|ratio|inst|ph|x|z|v|cov\w*|notes?|comments?)( .*)?|.*[a-z](id|no)"
)
_SIZE_OF_GROUP = re.compile(r"\b(qty|quantity|count|(sample|group|batch|lot|fleet) size)\b")
_PHYSICAL_UNIT = re.compile(r"[(\[]\s*(°|deg|[kmg]?(pa|v|n|w|g|a)\b|psi|ksi|bar|%|k\b|c\b|mm|rpm|hz)", re.IGNORECASE)


SHIPPED = re.compile(r"ship|sold|sales|qty|quantity|units|produced|production|volume|installed|built|delivered")
"""The words for the units shipped, in a warranty chart."""


def plain_name(name: str) -> str:
    """A column's name as lower-case words, without any unit in brackets."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold()
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", name) if name[:1] not in "([" else name))


def _words(name: str) -> str:
    """`plain_name`, with a number set apart from its word, and a leading # spelt out."""
    return re.sub(r"(?<=[a-z])(?=\d)", " ", plain_name(re.sub(r"^#\s*(?=\w)", "number ", name)))


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    words = _words(name)
    role = next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, words)), None)
    if role in ("time", "number", "count") and has_physical_unit(name):  # such as "T (°C)" or "Frequency (Hz)"
        return None
    if role == "time" and words.startswith("min ") and is_descriptive(name):  # a minimum, and not minutes
        return None
    return role


def has_physical_unit(name: str) -> bool:
    return bool(_PHYSICAL_UNIT.search(name))


def is_surely_time(name: str) -> bool:
    """Whether a name can hardly mean anything but the lifetime. "Age" and "hours per day" are too vague."""
    words = _words(name)
    vague = re.search(r"\b(age|years|distance|min|h)\b", words) and not re.search("fail|life|time|service|dur", words)
    return bool(re.fullmatch(rf"(({_TIME}|{_QUALIFIER})( |$))+", words)) and not vague


def is_identifier(name: str) -> bool:
    return name.strip() == "#" or bool(_IDENTIFIER.fullmatch(_words(name)))


def is_descriptive(name: str) -> bool:
    """Whether a name is that of a unit's attribute, such as a stress or a batch, and not of its life or a count."""
    words = _words(name)
    return has_physical_unit(name) or bool(_DESCRIPTIVE.fullmatch(words) and not _SIZE_OF_GROUP.search(words))


def is_period(name: str) -> bool:
    """Whether a name is "day", "week" or "month", which may be a place in the calendar or a time in service."""
    return _words(name) in ("day", "week", "month")


def is_negated(name: str) -> bool:
    """Whether a name is a negation, such as "No failure" or "Uncensored". "No. failed" is not one."""
    return bool(re.match(r"(is[ _])?((no|not|non|without)[ _-](?!of|detect)|un(fail|brok|cens))", name.casefold()))


def hints_at_count(name: str) -> bool:
    hint = r"\b(cnt|quant\w*|freq\w*|number|num|n|units|amount|many|weights?|wt|w)\b"
    return bool(re.search(hint, _words(name)) or _SIZE_OF_GROUP.search(_words(name)))


def names_other_unit(name: str) -> bool:
    """Whether a name mentions a unit of time other than the hour."""
    units = r"d|days?|weeks?|wks?|months?|years?|yrs?|min|mins|minutes?|s|secs?|seconds?|ms"
    return bool(re.search(rf"(?<![a-z])({units})(?![a-z])", f"{name.casefold()} {plain_name(name)}"))


def is_year(name: str) -> bool:
    return bool(re.fullmatch(r"(\w+ )?(year|yr|date|month)", _words(name)))
