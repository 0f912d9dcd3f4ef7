"""Reading a catalog: titles, categories and hidden marks."""

import ast
import json
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import polars as pl

from app.files.cells import shown, text_fault
from app.files.kinds import CATALOG, CATEGORIES, TITLE, name_key
from app.files.layout import is_ml_100k_catalog, is_number
from app.files.options import CatalogOptions, ReadOptions
from app.files.reader import PREVIEW_ROWS, Reader
from app.files.sources import Source, located, naming
from app.store.catalog import ITEM_FIELDS, Item
from app.store.limits import MAX_CATEGORIES, MAX_ID_LENGTH, MAX_TITLE_LENGTH
from core.errors import InputError

# MovieLens 100K has no header, and from its seventh column on a flag per genre, in this order.
_ML_100K_GENRES = (
    "Action Adventure Animation Children's Comedy Crime Documentary Drama Fantasy Film-Noir Horror Musical Mystery "
    "Romance Sci-Fi Thriller War Western"
)
_NO_CATEGORY = {"", "(no genres listed)", "\\N"}
_YES = ["true", "yes", "y", "t", "1", "1.0", "x", "hidden"]
_NO = ["false", "no", "n", "f", "0", "0.0", ""]


class CatalogFile:
    """Making one reads and checks the whole file. `fields` are those that it has a column for."""

    def __init__(self, source: Source, options: CatalogOptions, reading: ReadOptions) -> None:
        chosen = {
            "item_id": options.id_column or reading.item_column,
            "title": options.title_column,
            "categories": options.categories_column,
            "hidden": options.hidden_column,
        }
        self.reader = reader = Reader(source, CATALOG, reading, chosen)
        self.report = reader.report
        frame = self._texts(options)
        self.fields = tuple(field for field in ITEM_FIELDS if field in frame.columns)
        self._check_columns(frame, options)
        absent = {field: pl.lit("") for field in ITEM_FIELDS if field not in self.fields}
        frame = frame.with_columns(**absent).with_columns(pl.col(ITEM_FIELDS).fill_null(""))

        separator = options.category_separator or self._category_separator(frame["categories"])
        lists = {text: _split(text, separator) for text in frame["categories"].unique()}
        causes = {text: cause for text, names in lists.items() if (cause := _categories_fault(names))}
        mark = pl.col("hidden").str.strip_chars().str.to_lowercase()
        faults = {
            "title": text_fault(pl.col("title"), "title", MAX_TITLE_LENGTH),
            "categories": pl.col("categories").replace_strict(causes, default=None, return_dtype=pl.String),
            "hidden": pl.when(~mark.is_in(_YES + _NO)).then(shown(pl.col("hidden")) + " is neither true nor false"),
        }
        checks = reader.id_faults("item_id") | {
            field: faults[field] for field in faults if field in self.report.columns
        }
        title = pl.col("title").str.normalize("NFC").str.replace_all("\xa0", " ").str.strip_chars(" ")
        rows = reader.sift(frame, checks).select("item_id", title, "categories", mark.is_in(_YES))
        self.items = [
            Item(id_, title or None, lists[text] or (), hidden) for id_, title, text, hidden in rows.iter_rows()
        ]
        self._note_near_twins({name for names in lists.values() for name in names or ()})
        self.report.preview = [item._asdict() for item in self.items[:PREVIEW_ROWS]]

    def _texts(self, options: CatalogOptions) -> pl.DataFrame:
        reader = self.reader
        flagged = (
            reader.layout.header is None and not options.categories_column and is_ml_100k_catalog(reader.table.head)
        )
        genres = {genre: at for at, genre in enumerate(_ML_100K_GENRES.split(), 6)} if flagged else {}
        frame = pl.concat(reader.texts(genres))
        if flagged:
            present = [pl.when(pl.col(genre) == "1").then(pl.lit(genre)) for genre in genres]
            return frame.with_columns(categories=pl.concat_str(present, separator="|", ignore_nulls=True))
        if reader.layout.header is None and reader.layout.width > len(reader.layout.positions):
            self.report.notes.append(f"It has no header, so its other columns were passed over. See {CATEGORIES.flag}.")
        return frame

    def _check_columns(self, frame: pl.DataFrame, options: CatalogOptions) -> None:
        if not self.fields:
            raise InputError(
                f"No column is named like a title or categories. Name one with {TITLE.flag} or {CATEGORIES.flag}."
            )
        if self.reader.layout.header is None and options.title_column is None:
            titles = frame["title"].drop_nulls().head(100)
            if len(titles) and all(map(is_number, titles)):
                raise InputError(f"It has no header, and numbers where the titles should be. If so, pass {TITLE.flag}.")

    def _note_near_twins(self, categories: set[str]) -> None:
        first: dict[str, str] = {}
        for name in sorted(categories):
            if (twin := first.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
                self.report.notes.append(f"Categories such as {twin!r} and {name!r} look alike, but stay apart.")
                return

    def _category_separator(self, texts: pl.Series) -> str:
        """One for the whole column, so that "Health, Mind & Body" stays whole where others are joined by bars."""
        plain = texts.filter(~texts.str.starts_with("["))
        singular = name_key(self.report.columns.get("categories", "")).endswith(("category", "genre"))
        for separator in "|;" if singular else "|;,":
            if plain.str.contains(separator, literal=True).any():
                if separator == ",":
                    self.report.notes.append("Categories were split at commas. See --category-separator.")
                return separator
        return "|"


def read_catalog(
    path: Path, options: CatalogOptions = CatalogOptions(), shared: ReadOptions = ReadOptions()
) -> dict[str, Item]:
    """Of a repeated id the last row counts."""
    with located(path, CATALOG, options.items_member) as source, naming(source):
        file = CatalogFile(source, options, options.reading(shared, alone=False))
        file.reader.conclude()
        return {item.item_id: item for item in file.items}


def _split(text: str, separator: str) -> tuple[str, ...] | None:
    """None for a list that holds something other than names."""
    names = _as_list(text.strip())
    if names is None:
        if text.startswith('{"'):
            return None
        names = [text] if separator.lower() == "none" else text.split(separator)
    # Some catalogs give each category as an object with an id and a name.
    names = [name.get("name", name) if isinstance(name, dict) else name for name in names if name is not None]
    if not all(isinstance(name, str | int) for name in names):
        return None
    tidy = (unicodedata.normalize("NFC", str(name)).strip() for name in names)
    return tuple(dict.fromkeys(name for name in tidy if name not in _NO_CATEGORY))


def _as_list(text: str) -> Sequence[object] | None:
    """A list as JSON spells it, or as pandas writes one into a CSV."""
    if text.startswith("[") and text.endswith("]"):
        with suppress(ValueError, RecursionError):
            return list(json.loads(text))
        if text.startswith(("['", '["', "[{")) and "\\" not in text:
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                return list(ast.literal_eval(text))
    return None


def _categories_fault(names: Sequence[str] | None) -> str | None:
    if names is None:
        return "the categories are not a list of names"
    if len(names) > MAX_CATEGORIES:
        return f"there are more than {MAX_CATEGORIES} categories"
    if any(len(name) > MAX_ID_LENGTH for name in names):
        return f"a category is longer than {MAX_ID_LENGTH} characters"
    if any(char == "\0" or "\ud800" <= char <= "\udfff" for name in names for char in name):
        return "a category holds a NUL or a broken character"
    return None
