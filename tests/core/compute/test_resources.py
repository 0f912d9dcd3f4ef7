import os

import pytest

from core.compute.resources import available_memory, available_threads

SERVICE = "system.slice/ratefield.service"
V2, V1 = f"0::/{SERVICE}\n", f"4:cpu,cpuacct:/{SERVICE}\n3:memory:/{SERVICE}\n1:name=systemd:/elsewhere\n"


def cgroup(folder, files, membership=""):
    for name, text in (files | {"membership": membership}).items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text(text)
    return folder, folder / "membership"


@pytest.mark.parametrize(
    ("files", "membership", "threads"),
    [
        ({}, "", 8),
        ({"cpu.max": "max 100000"}, "0::/\n", 8),
        ({"cpu.max": "250000 100000"}, "0::/\n", 3),
        ({"cpu.max": "6400000 100000"}, "0::/\n", 8),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, V1, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, V1, 8),
        ({f"{SERVICE}/cpu.max": "200000 100000"}, V2, 2),
        ({f"{SERVICE}/cpu.max": "400000 100000", "system.slice/cpu.max": "300000 100000"}, V2, 3),
        ({"user.slice/cpu.max": "100000 100000"}, V2, 8),
        ({f"cpu/{SERVICE}/cpu.cfs_quota_us": "200000", f"cpu/{SERVICE}/cpu.cfs_period_us": "100000"}, V1, 2),
    ],
)
def test_threads_honour_the_lowest_quota_above_the_process(tmp_path, monkeypatch, files, membership, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert available_threads(*cgroup(tmp_path, files, membership)) == threads


@pytest.mark.parametrize(
    ("folder", "name", "membership"),
    [
        (".", "memory.max", "0::/\n"),
        (SERVICE, "memory.max", V2),
        (SERVICE, "memory.high", V2),
        ("system.slice", "memory.max", V2),
        ("memory", "memory.limit_in_bytes", V1),
        (f"memory/{SERVICE}", "memory.limit_in_bytes", V1),
    ],
)
def test_memory_is_a_groups_limit_less_what_it_holds_beside_its_cache(tmp_path, folder, name, membership):
    usage = {f"{folder}/memory.stat": "anon 300\nfile 500\n" if "0::" in membership else "cache 500\ntotal_rss 300\n"}
    assert available_memory(*cgroup(tmp_path, usage | {f"{folder}/{name}": "1000"}, membership)) == 700
    assert available_memory(*cgroup(tmp_path, {f"{folder}/{name}": "max"}, membership)) > 10**6


def test_a_machine_without_cgroups_offers_what_it_has(tmp_path):
    assert available_memory(tmp_path / "none", tmp_path / "none") > 10**6
