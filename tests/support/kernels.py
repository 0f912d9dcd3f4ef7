"""`python -m tests.support.kernels` fills numba's cache with the kernels that training and serving call."""

from core.options import ModelOptions
from core.training.fit import fit
from tests.support.camps import camps_ratings

_VARIANTS = ({"scope": "joint"}, {"preset": "paper"}, {"preset": "paper", "learner": "cd"})

if __name__ == "__main__":
    for options in _VARIANTS:
        fit(camps_ratings(), ModelOptions(threads=1, **options)).warm_up()
