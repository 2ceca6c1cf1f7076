"""A table as LaTeX, with the rules of the booktabs package."""

import itertools
import math
import unicodedata
from collections.abc import Mapping, Sequence

Row = Mapping[str, object]

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon phi "
    "chi psi omega"
)
_ESCAPES = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "≤": r"$\le$", "≥": r"$\ge$", "∞": r"$\infty$", "\n": " ", "\r": " "},
    **{chr(0x3B1 + k): "o" if name == "o" else f"$\\{name}$" for k, name in enumerate(_GREEK.split())},
}


def escaped(text: str) -> str:
    return "".join(_ESCAPES.get(sign, sign) for sign in unicodedata.normalize("NFC", text))


def _cell(value: object, digits: int) -> str:
    """A number has so many significant digits, and a missing one is a dash."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "--"
    if not isinstance(value, float):
        return escaped(str(value))
    if math.isinf(value) or not value:
        return "$0$" if not value else r"$\infty$" if value > 0 else r"$-\infty$"
    leading, _, power = f"{value:.{digits - 1}e}".partition("e")
    if -4 <= int(power) < 6:
        return f"${value:.{max(digits - 1 - int(power), 0)}f}$"
    return rf"${leading} \times 10^{{{int(power)}}}$"


def _label(value: object) -> str:
    return "" if value is None else escaped(f"{value:g}" if isinstance(value, float) else str(value))


def tabular(
    rows: Sequence[Row], index: Sequence[str], columns: Sequence[str], values: Sequence[str], digits: int
) -> str:
    """A line for each combination of `index`. For each combination of `columns` it has a block of the `values`."""
    cells: dict[tuple[object, ...], dict[tuple[object, ...], Row]] = {}
    for number, row in enumerate(rows):
        line = (*map(row.get, index), *[number] * (not index and not columns))
        cells.setdefault(line, {}).setdefault(tuple(map(row.get, columns)), row)
    blocks, width = list(dict.fromkeys(tuple(map(row.get, columns)) for row in rows)), len(values)
    lines = [rf"\begin{{tabular}}{{{'l' * len(index)}{'r' * (len(blocks) * width)}}}", r"\toprule"]
    for depth in range(len(columns)):
        runs = itertools.groupby(block[: depth + 1] for block in blocks)
        spans = [(key[-1], width * len(list(run))) for key, run in runs]
        heads = [rf"\multicolumn{{{span}}}{{c}}{{{_label(name)}}}" for name, span in spans]
        edges = itertools.pairwise(itertools.accumulate((span for _, span in spans), initial=len(index)))
        lines += [_line([""] * len(index) + heads), "".join(rf"\cmidrule(lr){{{a + 1}-{b}}}" for a, b in edges)]
    lines += [_line([escaped(name) for name in (*index, *list(values) * len(blocks))]), r"\midrule"]
    for line, found in cells.items():
        numbers = [_cell(found.get(block, {}).get(name), digits) for block in blocks for name in values]
        lines.append(_line([*map(_label, line[: len(index)]), *numbers]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
