"""Where the table starts, and which column is which."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from app.files.formats.table import Row, Table
from app.files.kinds import CATALOG, LINKS, RATING, RATINGS, TIME, Kind, Role, name_key
from core.errors import InputError

Chosen = Mapping[str, str | None]  # by field, what a flag says

_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_HEADER_WITHIN = 50
_ML_100K_ITEM_WIDTH = 24


@dataclass(frozen=True)
class Layout:
    header: list[str] | None
    first_line: int  # of the data
    width: int
    positions: dict[str, int]  # by field

    def label(self, position: int) -> str:
        """How a message, and a flag, names the column."""
        name = self.header[position] if self.header and position < len(self.header) else ""
        return name if name and self.header and self.header.count(name) == 1 else str(position + 1)


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def named_columns(rows: Sequence[Row], kind: Kind, chosen: Chosen) -> int:
    """How many columns the best header among the rows names."""
    return max((_named(row.cells, kind, chosen) for row in rows[:_HEADER_WITHIN]), default=0)


def is_ml_100k_catalog(rows: Sequence[Row]) -> bool:
    return all(len(row.cells) == _ML_100K_ITEM_WIDTH and set(row.cells[5:]) <= {"0", "1"} for row in rows)


def find_layout(table: Table, kind: Kind, chosen: Chosen, has_header: bool | None) -> Layout:
    """Adds to the table's notes whatever was passed over."""
    if not table.head:
        raise InputError(f"It holds no {kind.noun}.")
    if table.names is not None:
        return Layout(table.names, 0, len(table.names), _by_name(table.names, kind, chosen))
    rows = table.head
    at = None if has_header is False else _find_header(rows, kind, chosen)
    if at is None:
        start = _first_table_row(rows)
        if has_header or (has_header is None and _looks_like_header(rows[start:], kind, chosen)):
            at = start
    skipped = rows[: start if at is None else at]
    if skipped:
        shown = " ".join(filter(None, skipped[0].cells))[:60]
        table.notes.append(f"{len(skipped)} {table.unit}(s) above the table were passed over, starting with {shown!r}.")
    if at is None:
        return _without_header(table, rows[start:], kind, chosen)
    header = rows[at].cells
    positions = _by_name(header, kind, chosen, by_position=bool(has_header) or kind is LINKS, may_be_data=True)
    _check_nothing_above(skipped, positions, table.unit, kind)
    return Layout(header, rows[at].line + 1, len(header), positions)


def _matches(role: Role, header: Sequence[str], chosen: Chosen) -> list[int]:
    wanted = chosen.get(role.field)
    if wanted is None:
        return role.matches(header)
    exact = [at for at, name in enumerate(header) if name == wanted]
    return exact or [at for at, name in enumerate(header) if name_key(name) == (name_key(wanted) or None)]


def _named(cells: Sequence[str], kind: Kind, chosen: Chosen) -> int:
    by_name = {field: wanted for field, wanted in chosen.items() if wanted and not wanted.isdecimal()}
    return len({found[0] for role in kind.roles if (found := _matches(role, cells, by_name))})


def _find_header(rows: Sequence[Row], kind: Kind, chosen: Chosen) -> int | None:
    counts = [_named(row.cells, kind, chosen) for row in rows[:_HEADER_WITHIN]]
    if kind is RATINGS and counts[0] == 2 and len(rows[0].cells) == 3 and is_number(rows[0].cells[2]):
        counts[0] = 0  # a reader rates a book
    # One name alone may be a value, such as a user called "reader".
    return counts.index(max(counts)) if max(counts) > 1 else None


def _first_table_row(rows: Sequence[Row]) -> int:
    """Passes over comments, and titles that could not be taken for a broken row."""
    # What pandas writes for unnamed columns. With only three, it may as well be a rating of 2 by user 0.
    if len(rows) > 1 and rows[0].cells == ["0", "1", "2", "3"]:
        return 1
    for at, (_, cells) in enumerate(rows):
        remark = cells[0].startswith(("#", "%")) and not is_number(cells[-1]) and len(cells) != len(rows[-1].cells)
        if not (remark or (len(cells) == 1 and not re.search(r"\d$", cells[0]) and len(rows[-1].cells) > 1)):
            return at
    return 0


def _looks_like_header(rows: Sequence[Row], kind: Kind, chosen: Chosen) -> bool:
    """For a first row with no known names."""
    first, rest = rows[0].cells, [row.cells for row in rows[1:]]
    if any(wanted and not wanted.isdecimal() and wanted.lower() != "none" for wanted in chosen.values()):
        return True
    if any(is_number(cell) for cell in first):
        return False
    if kind is CATALOG and kind.roles[0].matches(first[:1]):
        return True
    if any(re.search(r"\d", cell) for cell in first) and kind is not LINKS:
        return False
    if _named(first, kind, chosen) and kind is not CATALOG:
        return True
    if len(rest) < (1 if kind is RATINGS else 2):
        return False
    # Words above a column of numbers or codes.
    codes = is_number if kind is RATINGS else re.compile(r"\d").search
    return any(
        name and not re.search(r"\d", name) and all(at < len(cells) and codes(cells[at]) for cells in rest[:20])
        for at, name in enumerate(first)
    ) or (kind is LINKS and all(is_number(cells[0]) for cells in rest))


def _check_nothing_above(skipped: Sequence[Row], positions: Mapping[str, int], unit: str, kind: Kind) -> None:
    at = positions.get(RATING.field)
    for line, cells in skipped:
        full = len(list(filter(None, cells))) >= len(positions) - (TIME.field in positions)
        if at is not None and full and at < len(cells) and is_number(cells[at]):
            raise InputError(
                f"{unit.capitalize()} {line} looks like a rating, but stands above the header. Move the header to "
                f"the top, or pass {kind.flag_prefix}no-header."
            )


def _flagged(role: Role, wanted: str, width: int, header: Sequence[str] | None) -> int | None:
    """The position that a flag gives by number, or None for `none`."""
    if wanted.lower() == "none" and not role.required:
        return None
    if wanted.isdecimal() and len(wanted) < 6 and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    present = f"The columns are {_listed(header)}." if header else f"It has {width} columns and no header."
    raise InputError(f"{role.flag} {wanted}: there is no such column. {present}")


def _listed(header: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in header[:30]) + (", …" if len(header) > 30 else "")


def _by_name(
    header: Sequence[str], kind: Kind, chosen: Chosen, by_position: bool = False, may_be_data: bool = False
) -> dict[str, int]:
    positions: dict[str, int] = {}
    missing: list[Role] = []
    # Flags go first, so that a column which one of them takes is no candidate for another role.
    for role in sorted(kind.roles, key=lambda role: chosen.get(role.field) is None):
        wanted = chosen.get(role.field)
        free = [name if wanted is not None or at not in positions.values() else "" for at, name in enumerate(header)]
        found = _matches(role, free, chosen)
        if kind is CATALOG and role.required and wanted is None:
            found = _catalog_id(found, header)
        if len(found) > 1:
            choices = " or ".join(f"{header[at]!r} (column {at + 1})" for at in found)
            raise InputError(f"Which column holds the {role.noun}: {choices}? Choose one with {role.flag}.")
        if found:
            positions[role.field] = found[0]
        elif wanted is not None:
            if (position := _flagged(role, wanted, len(header), header)) is not None:
                positions[role.field] = position
        elif role.required:
            missing.append(role)
    if missing and by_position and not positions and len(header) >= kind.least_columns:
        return {role.field: at for at, role in enumerate(kind.roles[: kind.least_columns])}
    if missing:
        nouns = " or the ".join(role.noun for role in missing)
        flags = ", ".join(role.flag for role in missing if role.flag)
        remedy = f"Name it with {flags}." if flags else "Name them source and target."
        if may_be_data and not positions:
            remedy += f" If that row is data, pass --no-{kind.flag_prefix[2:]}header."
        raise InputError(f"No column is named like the {nouns}. The columns are {_listed(header)}. {remedy}")
    return _distinct(positions, kind)


def _catalog_id(found: list[int], header: Sequence[str]) -> list[int]:
    """Beside a plain `id`, `product` is the title, and `isbn` may or may not be what the ratings use."""
    plain = [at for at, name in enumerate(header) if name_key(name) == "id" and at not in found]
    keys = [name_key(header[at]) for at in found]
    if not plain or any(key.endswith("id") for key in keys):
        return found
    return plain + [at for at, key in zip(found, keys, strict=True) if key not in CATALOG.roles[1].fallbacks]


def _distinct(positions: dict[str, int], kind: Kind) -> dict[str, int]:
    for position, count in Counter(positions.values()).items():
        if count > 1:
            flags = " and ".join(role.flag for role in kind.roles if positions.get(role.field) == position)
            raise InputError(f"{flags} cannot both be column {position + 1}.")
    return {role.field: positions[role.field] for role in kind.roles if role.field in positions}


def _without_header(table: Table, rows: Sequence[Row], kind: Kind, chosen: Chosen) -> Layout:
    widths = Counter(len(row.cells) for row in rows)
    # An optional last column may be empty in most rows.
    usual = widths.most_common(1)[0][0]
    width = max(usual, *(count for count in widths if count == usual or count == len(kind.roles) == usual + 1))
    if width < kind.least_columns:
        needed = ", ".join(role.noun for role in kind.roles[: kind.least_columns])
        hint = f" If the separator was missed, name it with {kind.flag_prefix}separator." if table.separator else ""
        raise InputError(f"It has no known header and {width} column(s), but needs at least: {needed}.{hint}")
    flagged = {role: wanted for role in kind.roles if (wanted := chosen.get(role.field)) is not None}
    taken = {role.field: _flagged(role, wanted, width, None) for role, wanted in flagged.items()}
    positions = {field: position for field, position in taken.items() if position is not None}
    free = [at for at in range(width) if at not in positions.values()]
    for role in kind.roles:
        if role in flagged or not free:
            continue
        if role is TIME:
            if (position := _time_position(table, rows, free)) is not None:
                positions[role.field] = position
        elif role.required or role is kind.roles[1] or (width == 3 and len(free) == 1):
            positions[role.field] = free.pop(0)
    if missing := [role for role in kind.roles if role.required and role.field not in positions]:
        raise InputError(f"No column is left for the {missing[0].noun}. Name it with {missing[0].flag}.")
    return Layout(None, rows[0].line, width, _distinct(positions, kind))


def _time_position(table: Table, rows: Sequence[Row], free: Sequence[int]) -> int | None:
    at = free[0]
    values = [row.cells[at] for row in rows if at < len(row.cells) and row.cells[at]]
    small = [value for value in values if is_number(value) and abs(float(value.replace(",", "."))) <= 100]
    if values and len(small) == len(values) and table.separator != "::":
        raise InputError(
            f"It has no header, and column {at + 1} holds numbers such as {small[0]} that may be ratings, decimals "
            f"cut off by a comma, or something else. Say which with {RATING.flag} and {TIME.flag} (a number, or none)."
        )
    timelike = [
        value
        for value in values
        if is_number(value) or re.search(r"\d[-/.: ]\w+[-/.:, ]+\d|\w \d+, \d|^\d[\d\s]+$", value)
    ]
    if len(timelike) < len(values) / 2:
        table.notes.append(f"Column {at + 1} does not hold times and was passed over.")
        return None
    return at
