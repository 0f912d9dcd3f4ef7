"""Reading ratings and catalogs as people save them, and writing CSV."""
