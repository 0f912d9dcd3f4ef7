"""A trained model at work: fold-in, prediction, top-k lists and explanations."""
