import subprocess
import sys

import numba
import pytest

from core.compute.jit import kernel, source_stamp

_CALL_A_KERNEL = """
import sys
from core.compute.linalg import work_matrix
print(work_matrix(2, 3).shape, "numba.np.arraymath" in sys.modules)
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


@pytest.mark.parametrize("suffix", ["nbi", "nbc"], ids=["index", "code"])
def test_a_damaged_cache_file_is_compiled_again_and_mended(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def was_compiled():
        compiled = kernel(_double)
        assert compiled(21) == 42
        return bool(compiled.stats.cache_misses)

    assert [was_compiled(), was_compiled()] == [True, False]
    for damage in (lambda _: b"", lambda data: data[:-40], lambda data: data[:-60] + bytes(30) + data[-30:]):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert [was_compiled(), was_compiled()] == [True, False]


def _double(number):
    return 2 * number
