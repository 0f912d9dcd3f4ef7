import subprocess
import sys

_PRODUCT_ON_A_STALE_STACK = """
import ctypes
import numpy as np
from core.field.regression import Term

class Junk(ctypes.Structure):
    _fields_ = [("signalling_nans", ctypes.c_uint32 * 8192)]

junk, one = Junk((0x7F800001,) * 8192), np.ones((1, 1), np.float32)
term, weights = Term(np.ones((7230, 5), np.float32), one), np.ones((5, 1), np.float32)
ctypes.CDLL(None).getpid(junk)  # a structure is passed on the stack
print(set(term.effect(weights).ravel().tolist()))
"""


def test_stale_memory_in_blas_gives_no_warning():
    done = subprocess.run([sys.executable, "-c", _PRODUCT_ON_A_STALE_STACK], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("{5.0}\n", "")
