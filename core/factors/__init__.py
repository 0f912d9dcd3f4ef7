"""Matrix factorization of the ratings, and the features that it gives the singleton of the field."""
