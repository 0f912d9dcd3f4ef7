"""A package, so that the browser and its event loop are gone before any other test runs."""
