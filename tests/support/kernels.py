"""`python -m tests.support.kernels` fills numba's cache with the kernels that training and serving call."""

from app.cli.main import main

if __name__ == "__main__":
    main(["compile"])
