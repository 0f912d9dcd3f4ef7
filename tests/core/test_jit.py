from core.jit import source_stamp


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
