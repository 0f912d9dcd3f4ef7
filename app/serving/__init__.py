"""The active model, joined with live ratings and the catalog."""
