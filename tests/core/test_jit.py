import subprocess
import sys

from core.compute.jit import source_stamp

_CALL_A_KERNEL = """
import sys
from core.compute.linalg import aligned_zeros
print(aligned_zeros(2, 3).shape, "numba.np.arraymath" in sys.modules)
"""


def test_cached_code_runs_without_the_compiler():
    _, again = (subprocess.check_output([sys.executable, "-c", _CALL_A_KERNEL], text=True) for _ in range(2))
    assert again == "(2, 3) False\n"


def test_the_cache_stamp_follows_imports(tmp_path):
    (tmp_path / "core").mkdir()

    def stamp(**sources):
        for name, source in sources.items():
            (tmp_path / "core" / f"{name}.py").write_text(source)
        source_stamp.cache_clear()
        return source_stamp(tmp_path / "core" / "top.py", tmp_path)

    first = stamp(top="from core.middle import x", middle="from core.bottom import x", bottom="x = 1", apart="x = 1")
    assert stamp(apart="x = 2") == first
    assert stamp(bottom="x = 2") != first
