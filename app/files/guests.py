"""Shops give all their guests one user id, such as 0, or none. Taken as it stands, that makes them one person."""

from collections.abc import Callable, Iterable

import polars as pl

from app.files.kinds import EMAILS, PERSON_NAMES, USER
from app.files.marks import cell
from app.files.reader import Reader
from app.files.report import ColumnsError
from app.files.systems import GUEST_IDS, GUEST_WORDS, STAND_INS


class Guests:
    """Gives a guest the id in another column: their email, the site's id for a visitor, or else their name."""

    def __init__(self, reader: Reader) -> None:
        self._reader, layout, options = reader, reader.layout, reader.options
        flag = options.guest_id
        self._on = USER.field in layout.positions and (flag or "").lower() != "none"
        self._shared = [flag] if flag else ["0"] if layout.system.zero_is_guest else []
        if flag is None and options.user_column is not None:
            self._on = False
        self._suspects = [] if flag else [id_ for id_ in ("0", "-1", *GUEST_WORDS) if id_ not in self._shared]
        self._looked_at_shares = flag is not None
        self._stand_ins = [
            at
            for names in (EMAILS, GUEST_IDS, STAND_INS, PERSON_NAMES)
            for at, key in enumerate(layout.keys)
            if self._on and key in names and at not in layout.positions.values()
        ]
        self.count = 0  # of rows that got an id

    @property
    def columns(self) -> dict[str, int]:
        return {cell(at): at for at in self._stand_ins}

    def identify(self, block: pl.DataFrame, whole_file: Callable[[], Iterable[pl.DataFrame]]) -> pl.DataFrame:
        """`whole_file` is called only if an id could be either a user's or the guests'."""
        if not self._on:
            return block
        if self._stand_ins and self._suspects and block.select(_user().is_in(self._suspects).any()).item():
            self._shared += self._ids_of_several_people(whole_file())
            self._suspects = []
        if not self._looked_at_shares and block.height:
            self._looked_at_shares = True
            self._check_shares(block)
        if not (self._shared or self._stand_ins):
            return block
        shared = _user().is_in([id_.lower() for id_ in self._shared])
        is_guest, stand_in = shared | (_user() == ""), self._stand_in()
        self.count += block.select((is_guest & stand_in.is_not_null()).sum()).item()
        block = self._reader.leave_out(
            block, pl.when(shared & stand_in.is_null()).then(pl.lit("nothing tells which guest it is"))
        )
        return block.with_columns(user_id=pl.when(is_guest).then(stand_in).otherwise("user_id"))

    def conclude(self) -> None:
        if self.count:
            labels = ", or else ".join(self._reader.layout.label(at) for at in self._stand_ins)
            self._reader.report.notes.append(f"In {self.count:,} row(s) the user is a guest, known by {labels}.")

    def _stand_in(self) -> pl.Expr:
        ids = [pl.lit(None, pl.String)]
        for at in self._stand_ins:
            text = pl.col(cell(at))
            prefix = "guest-" if self._reader.layout.keys[at] in GUEST_IDS else ""
            ids.append(pl.when(~text.str.to_lowercase().is_in(["", "0", *GUEST_WORDS])).then(prefix + text))
        return pl.coalesce(ids)

    def _ids_of_several_people(self, blocks: Iterable[pl.DataFrame]) -> list[str]:
        """A data set may well have a user 0, but that user has one email."""
        rows = (block.select(id=_user(), person=self._stand_in()) for block in blocks)
        people = pl.concat(block.filter(pl.col("id").is_in(self._suspects)).unique() for block in rows)
        counts = people.drop_nulls().group_by("id").agg(pl.col("person").n_unique()).rows()
        return [id_ for id_, count in counts if count > 1 or id_ in GUEST_WORDS]

    def _check_shares(self, block: pl.DataFrame) -> None:
        users = block["user_id"].head(100_000).alias("id")
        spellings = [
            form for id_ in ("0", "-1", *GUEST_WORDS) for form in (id_, id_.title()) if id_ not in self._shared
        ]
        if users.is_in(spellings).sum() <= max(2, 0.3 * len(users)):
            return
        (id_, most), *others = users.value_counts(sort=True).head(2).rows()
        if id_ in spellings and others and most > 2 * others[0][1]:
            raise ColumnsError(
                f"The user {id_!r} has {most / len(users):.0%} of the rows, as if that id stood for every guest. Name "
                f"a column that tells them apart with {USER.flag}, or leave them out with --guest-id {id_}. If it is "
                "one person, pass --guest-id none.",
                self._reader.layout.header,
            )


def _user() -> pl.Expr:
    return pl.col("user_id").fill_null("").str.to_lowercase()
