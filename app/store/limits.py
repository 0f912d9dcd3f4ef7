"""What may be stored, whether it comes from a file or a request."""

MAX_ID_LENGTH = 256  # characters; two ids of four-byte characters still fit a PostgreSQL index entry
MAX_TITLE_LENGTH = 2000
MAX_CATEGORIES = 100  # per item, each at most as long as an id
MIN_TIME = -62_135_596_800_000_000  # the years 1 to 9999, which ISO 8601 can spell
MAX_TIME = 253_402_300_799_999_999
