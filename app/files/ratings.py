"""Reading ratings. They pass through temporary files, so that memory does not grow with their number."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from app.files.cells import NumberReader, shown
from app.files.kinds import RATING, RATINGS
from app.files.options import ReadOptions
from app.files.reader import PREVIEW_ROWS, Reader
from app.files.report import FileReport
from app.files.scales import Tally
from app.files.sources import Source, located, naming
from app.files.times import TimeReader, iso_text
from core.arrays import Ints
from core.data.ratings import NO_TIME, Ratings
from core.data.scale import STARS, Scale
from core.data.vocabulary import Vocabulary
from core.errors import InputError

Progress = Callable[[str, float], None]

_STORED = {"user_id": "user_id", "item_id": "item_id", "rating": "value", "rated_at": "rated_at"}


class RatingsFile:
    """Making one reads and checks the whole file. `scale` is inferred if it is None."""

    def __init__(
        self, source: Source, options: ReadOptions, scale: Scale | None, progress: Progress | None = None
    ) -> None:
        chosen = {
            "user_id": options.user_column,
            "item_id": options.item_column,
            "rating": options.rating_column,
            "timestamp": options.time_column,
        }
        self.reader = Reader(source, RATINGS, options, chosen)
        self.report = self.reader.report
        self._spool: list[Path] = []
        tally = Tally()
        for block in self._parsed():
            tally.add(block["value"])
            self._spool.append(source.scratch / f"ratings-{len(self._spool)}")
            block.write_ipc(self._spool[-1])
            if progress:
                progress("reading", source.done)
        if len(tally.values) and (scale is None or scale.holds(tally.values).mean() < 0.5):
            self._check_rating_column(tally)
        self.scale = scale or (tally.infer_scale() if len(tally.values) else STARS)
        self.scale_inferred = scale is None
        self.values = tally.values[self.scale.holds(tally.values)]  # distinct
        self._advice = ""
        self._reject_off_scale()
        first = next((block for block in self.blocks() if block.height), None)
        if first is not None:
            shown_rows = first.head(PREVIEW_ROWS).with_columns(timestamp=iso_text(pl.col("rated_at")))
            self.report.preview = shown_rows.drop("rated_at").to_dicts()
            self._note_mangled_ids(first.head(10_000))

    def conclude(self) -> None:
        self.reader.conclude(self._advice)

    def blocks(self) -> Iterator[pl.DataFrame]:
        """The good rows in file order: `user_id`, `item_id`, `rating`, `rated_at`."""
        for path in self._spool:
            yield pl.read_ipc(path, columns=list(_STORED.values())).select(**_STORED)

    def _parsed(self) -> Iterator[pl.DataFrame]:
        reader, options = self.reader, self.reader.options
        numbers = NumberReader(options.decimal_mark)
        times = TimeReader(options.date_order, lambda: (b["timestamp"] for b in reader.texts()), self.report.notes)
        for block in reader.texts():
            faults = reader.id_faults("user_id", "item_id")
            block = block.hstack(numbers.read(block["rating"]).rename({"fault": "rating_fault"}))
            faults["rating"] = pl.col("rating_fault")
            if "timestamp" in block.columns:
                block = block.hstack(times.read(block["timestamp"]).select(rated_at="value", time_fault="fault"))
                faults["timestamp"] = pl.col("time_fault")
            else:
                block = block.with_columns(rated_at=pl.lit(None, pl.Int64))
            yield reader.sift(block, faults).drop("rating_fault", "time_fault", strict=False)

    def _check_rating_column(self, tally: Tally) -> None:
        """Without a header, a column of ids in third place must not pass for a scale from 1 to 943."""
        if self.reader.layout.header is not None or self.reader.options.rating_column is not None:
            return
        scale, values = tally.infer_scale(), tally.values
        if max(-scale.low, scale.high) > 10 and (values == np.rint(values)).all():
            raise InputError(
                f"It has no header, and column {self.report.columns['rating']} holds whole numbers from {scale.low:g} "
                f"to {scale.high:g}, which look more like ids than ratings. Give the columns by number with "
                f"--user-column, --item-column and {RATING.flag}, or, if these are the ratings, the scale with --scale."
            )

    def _reject_off_scale(self) -> None:
        for path in self._spool:
            on_scale = self.scale.holds(pl.read_ipc(path, columns=["value"])["value"].to_numpy())
            if on_scale.all():
                continue
            block = pl.read_ipc(path.read_bytes()).with_columns(on_scale=on_scale, fault=pl.lit(None, pl.String))
            cause = "the rating " + shown(pl.col("rating")) + f" is not on the scale {self.scale}"
            self.reader.reject(block, {"rating": pl.when(~pl.col("on_scale")).then(cause)}).write_ipc(path)
            verb = "inferred" if self.scale_inferred else "in force"
            self._advice = f"If the scale {verb} is wrong, give the right one with --scale MIN:MAX:STEP."

    def _note_mangled_ids(self, block: pl.DataFrame) -> None:
        for field in ("user_id", "item_id"):
            ids = block[field]
            if len(split := ids.filter(ids != ids.str.normalize("NFC"))):
                self.report.notes.append(
                    f"Ids such as {split[0]!r} hold their accents as separate characters. They are kept as written, "
                    "and differ from the same word as it is usually typed."
                )
            odd = ids.filter(ids.str.contains(r'^\d[.,]\d+[eE]\+\d\d$|^=".*"$|^#(?:N/A|[A-Z/0]+[!?])$'))
            if len(odd) or ids.str.contains(r"^\d+\.0$").all():
                example = (odd if len(odd) else ids)[0]
                self.report.notes.append(
                    f"Ids such as {example!r} are kept as written, though a program may have garbled them."
                )


def read_ratings(
    path: Path,
    options: ReadOptions = ReadOptions(),
    scale: Scale | None = None,
    tell: Callable[[FileReport], None] = lambda report: None,
) -> Ratings:
    """A whole file in memory and in file order, with one rating per user and item. `tell` gets its report."""
    with located(path, RATINGS, options.member) as source, naming(source):
        file = RatingsFile(source, options, scale)
        file.conclude()
        tell(file.report)
        return as_ratings(pl.concat(file.blocks()), file.scale)


def as_ratings(frame: pl.DataFrame, scale: Scale) -> Ratings:
    """From rows as `RatingsFile.blocks` gives them."""
    (users, user), (items, item) = _encode(frame["user_id"]), _encode(frame["item_id"])
    value = frame["rating"].to_numpy(writable=True)
    time = frame["rated_at"].fill_null(NO_TIME).to_numpy(writable=True)
    return Ratings(users, items, user, item, value, time, scale).without_repeats()


def as_frame(ratings: Ratings) -> pl.DataFrame:
    """The reverse of `as_ratings`."""
    return pl.DataFrame(
        {
            "user_id": pl.Series(ratings.users.ids, dtype=pl.String).gather(ratings.user),
            "item_id": pl.Series(ratings.items.ids, dtype=pl.String).gather(ratings.item),
            "rating": ratings.value,
            "rated_at": pl.Series(ratings.time).replace(NO_TIME, None),
        }
    )


def _encode(ids: pl.Series) -> tuple[Vocabulary, Ints]:
    coded = ids.cast(pl.Categorical(pl.Categories.random()))
    codes = coded.to_physical().to_numpy()
    example = np.full(codes.max() + 1, -1)
    example[codes] = np.arange(len(codes))
    used = example >= 0
    vocabulary, rows = Vocabulary.encode(ids.gather(example[used]).to_list())
    return vocabulary, rows[np.cumsum(used) - 1][codes]
