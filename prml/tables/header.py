"""Finding the header among a table's first rows, under any title or comments."""

import re
from collections import Counter
from dataclasses import dataclass

from prml.tables.cells import MISSING
from prml.tables.roles import is_usual_name
from prml.tables.table import tidy_names

NUMBER = re.compile(
    r"[<≤]?\s*[-+−–]?([.,]?\d([\d.,]|[\s']\d{3})*([ed][-+−]?\d+)?|inf(inity)?)", re.IGNORECASE
)


@dataclass(frozen=True)
class Header:
    names: list[str]
    first_data_row: int


def is_blank(row: list[str]) -> bool:
    return not any(cell.strip() for cell in row)


def is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith("#") and row[0].strip().lower() not in MISSING


def body(rows: list[list[str]]) -> list[list[str]]:
    """The later rows, which are data however long the preamble is."""
    filled = [row for row in rows if not is_blank(row)]
    plain = [row for row in filled if not is_comment(row)] or filled
    return plain[len(plain) // 2 :]


def usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def find_header(rows: list[list[str]]) -> Header:
    """The header is the row above the first that has numbers where the later rows have them."""
    later = body(rows)
    width = usual_width(later)
    later = [row for row in later if len(row) == width]
    numeric = [k for k in range(width) if 2 * sum(_is_value(row[k]) for row in later) > len(later)]

    def is_data(row: list[str]) -> bool:
        values = [row[k] for k in numeric if k < len(row) and row[k].strip()]
        return len(row) == width and bool(values) and 2 * sum(map(_is_value, values)) > len(values)

    start = next((k for k, row in enumerate(rows) if is_data(row)), None)
    above = [k for k, row in enumerate(rows[:start]) if _could_name(row, width)]
    if above:
        known = [k for k in above if any(map(is_usual_name, rows[k]))]
        plain = [k for k in known if not is_comment(rows[k])]
        index = (plain or known or above)[-1 if start is not None else 0]
        return Header(_names(rows[index], later), index + 1)
    start = start or 0
    if _names_periods(rows[start]):
        return Header(_names(rows[start], later), start + 1)
    return Header([f"column_{k + 1}" for k in range(width)], start)


def _is_value(cell: str) -> bool:
    cell = cell.strip()
    return cell.lower() in MISSING or NUMBER.fullmatch(cell) is not None


def _could_name(row: list[str], width: int) -> bool:
    filled = sum(bool(cell.strip()) for cell in row)
    return len(row) >= width - 1 and filled >= min(2, max(width - 1, 1))


def _names_periods(row: list[str]) -> bool:
    """A wide table's header is mostly numbers: rising whole ones, such as years."""
    periods = [int(cell) for cell in row[1:] if cell.strip().isdecimal() and len(cell) < 20]
    return len(periods) >= max(2, len(row) // 2) and periods == sorted(set(periods))


def _names(row: list[str], later: list[list[str]]) -> list[str]:
    one_short = len(row) == len(later[0]) - 1
    if one_short and any(cells[-1].strip() for cells in later):
        return tidy_names(["", *row])  # R leaves out the name of its row names
    return tidy_names([*row, ""] if one_short else row)
