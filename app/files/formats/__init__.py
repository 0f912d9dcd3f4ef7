"""One module per kind of file. Each gives a `Table` of text cells, and knows nothing of ratings."""
