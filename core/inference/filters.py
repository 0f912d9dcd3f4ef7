"""Conditions on the catalog's attributes and categories. Values are only ever compared, never evaluated."""

import math
import operator
import re
import threading
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from core.compute.arrays import Bools
from core.data.context import Attribute, Listing
from core.errors import InputError

CATEGORY = "category"
MAX_CONDITIONS = 100
_KEPT_MASKS = 128
_CONDITION = re.compile(r"(.+?)(!=|<=|>=|=|<|>)(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Condition(NamedTuple):
    """`=` holds for an item that has any of the values, and `!=` for every other item. The rest take one value."""

    name: str
    comparison: str
    values: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Condition":
        """From `NAME=VALUE` and the like."""
        if not (match := _CONDITION.fullmatch(text)) or not match[1].strip():
            raise InputError(f"where: {text[:100]!r} is not NAME=VALUE, nor the same with !=, <, <=, > or >=.")
        return cls(match[1].strip(), match[2], (match[3].strip(),))


class _Column:
    """One attribute of all items: numbers in an array, and the rows of each text or truth value."""

    def __init__(self, capacity: int) -> None:
        self.numbers = np.full(capacity, np.nan)
        self.written_numbers = np.full(capacity, np.nan)  # texts such as "19.90", which compare by size too
        self.rows: dict[str | bool, set[int]] = defaultdict(set)

    def change(self, row: int, old: Attribute | None, new: Attribute | None) -> None:
        for key in _keys(old):
            self.rows[key].discard(row)
            if not self.rows[key]:
                del self.rows[key]
        for key in _keys(new):
            self.rows[key].add(row)
        self.numbers[row] = new if isinstance(new, int | float) and not isinstance(new, bool) else np.nan
        self.written_numbers[row] = _number(new) if isinstance(new, str) else np.nan

    def where(self, condition: Condition) -> Bools:
        _, comparison, values = condition
        if order := _ORDERS.get(comparison):
            if not math.isnan(number := _number(values[0])):
                return np.asarray(order(self.numbers, number) | order(self.written_numbers, number))
            mask = np.zeros(len(self.numbers), bool)
            keys: list[str | bool] = [key for key in self.rows if isinstance(key, str) and order(key, values[0])]
        else:
            mask = np.isin(self.numbers, [_number(value) for value in values])
            keys = [*values, *(_TRUTHS[value.lower()] for value in values if value.lower() in _TRUTHS)]
        for key in keys:
            if rows := self.rows.get(key):
                mask[np.fromiter(rows, np.int64, len(rows))] = True
        return ~mask if comparison == "!=" else mask


class Filters:
    """The catalog entry of each item row. Columns are built when first asked for, and then kept up to date."""

    def __init__(self, listings: list[Listing | None], capacity: int) -> None:
        self.listings, self._capacity = listings, capacity
        self._names = Counter(name for listing in listings if listing for name in listing.attributes)
        self._columns: dict[str, _Column] = {}
        self._masks: dict[Condition, Bools] = {}
        self._lock = threading.Lock()

    def allowed(self, categories: Collection[str], where: Collection[str]) -> Bools:
        """Which rows are in any of the categories, if some are named, and meet all the conditions. Do not change it."""
        if len(where) > MAX_CONDITIONS:
            raise InputError(f"where: there are {len(where)} conditions, and at most {MAX_CONDITIONS} are allowed.")
        conditions = [Condition.parse(text) for text in ([where] if isinstance(where, str) else where)]
        if categories:
            conditions.append(Condition(CATEGORY, "=", tuple(sorted(categories))))
        with self._lock:
            masks = [self._mask(condition) for condition in conditions]
        return masks[0] if len(masks) == 1 else np.asarray(np.logical_and.reduce(masks))

    def put(self, row: int, listing: Listing | None) -> None:
        """Replace one row's entry, or add the next row's."""
        with self._lock:
            if row == len(self.listings):
                self.listings.append(None)
            old, self.listings[row] = self.listings[row], listing
            self._names.subtract(old.attributes.keys() if old else ())
            self._names.update(listing.attributes.keys() if listing else ())
            for name, column in self._columns.items():
                if _differs(before := _value(old, name), after := _value(listing, name)):
                    column.change(row, before, after)
                    alone = _Column(1)
                    alone.change(0, None, after)
                    for condition in [condition for condition in self._masks if condition.name == name]:
                        self._masks[condition][row] = alone.where(condition)[0]

    def grow(self, capacity: int) -> None:
        """Make room for so many rows."""
        with self._lock:
            self._capacity, self._columns, self._masks = capacity, {}, {}

    def _mask(self, condition: Condition) -> Bools:
        name = condition.name
        if name != CATEGORY and self._names[name] <= 0:
            known = ", ".join([CATEGORY, *(each for each, count in self._names.most_common(20) if count > 0)])
            raise InputError(f"where: no item has an attribute named {name[:100]!r}. There are: {known}.")
        if (mask := self._masks.pop(condition, None)) is None:
            if name not in self._columns:
                self._columns[name] = column = _Column(self._capacity)
                for row, listing in enumerate(self.listings):
                    if (value := _value(listing, name)) is not None:
                        column.change(row, None, value)
            column = self._columns[name]
            if condition.comparison in _ORDERS and math.isnan(_number(condition.values[0])) and not column.rows:
                raise InputError(f"where: {name} holds numbers, and {condition.values[0][:100]!r} is none.")
            mask = column.where(condition)
        self._masks[condition] = mask  # the most recently used come last
        if len(self._masks) > _KEPT_MASKS:
            del self._masks[next(iter(self._masks))]
        return mask


def _value(listing: Listing | None, name: str) -> Attribute | None:
    return None if listing is None else listing.categories if name == CATEGORY else listing.attributes.get(name)


def _differs(first: Attribute | None, second: Attribute | None) -> bool:
    return first != second or isinstance(first, bool) != isinstance(second, bool)  # Python takes True for 1


def _keys(value: Attribute | None) -> Iterable[str | bool]:
    return [value] if isinstance(value, str | bool) else set(value) if isinstance(value, Sequence) else ()


def _number(text: str) -> float:
    return float(text) if _NUMBER.fullmatch(text) else math.nan
