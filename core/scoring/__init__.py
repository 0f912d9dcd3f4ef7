"""A trained model at work: its arrays, and the kernels that predict from them."""
