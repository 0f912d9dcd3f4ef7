from benchmarks.results import Ratio, Run, print_markdown, print_ratios, ratio


def measured(folder, jobs, only=(), identity="data", reuse=False):
    run = Run(folder, only, threads=1)
    sheet = run.sheet("test", identity)
    sheet.measure(jobs, reuse=reuse)
    return {name: row["value"] for name, row in sheet.rows.items()}, run.failed


def jobs_of(value):
    return {name: lambda: {"value": value} for name in ("train", "train-paper", "small/train")}


def test_only_reruns_the_named_rows_and_keeps_the_rest(tmp_path):
    measured(tmp_path, jobs_of(1))
    assert measured(tmp_path, jobs_of(2), ["train"])[0] == {"train": 2, "train-paper": 1, "small/train": 2}
    assert measured(tmp_path, jobs_of(3), ["train/small"])[0] == {"train": 2, "train-paper": 1, "small/train": 3}


def test_rows_are_reused_for_the_same_data_only(tmp_path):
    measured(tmp_path, jobs_of(1))
    assert measured(tmp_path, jobs_of(2), reuse=True)[0]["train"] == 1
    assert measured(tmp_path, jobs_of(2), reuse=True, identity="other data")[0]["train"] == 2
    assert measured(tmp_path, jobs_of(3), ["train"], reuse=True)[0]["train"] == 1


def test_a_failed_row_loses_its_old_figure_and_spares_the_others(tmp_path):
    measured(tmp_path, jobs_of(1))
    assert measured(tmp_path, jobs_of(2) | {"train": lambda: 1 / 0}) == (
        {"train-paper": 2, "small/train": 2},
        ["train"],
    )


def test_ratios_pair_the_repeats(capsys):
    print_markdown("Speed", ("Ratio", "Error", "Missing"), [(ratio([1, 6, 8], [2, 2, 8]), 0.12345, None)])
    assert "| 1.00× (0.50–3.00) | 0.123 |  |" in capsys.readouterr().out


def test_a_ratio_is_held_to_its_target(capsys):
    ratios = [Ratio("row", "Work", "Peer", "a", "b", "s", **bound) for bound in ({"least": 2}, {"most": 1.5}, {})]
    print_ratios("Speed", ratios, {"row": {"a": [4], "b": [2]}})
    targets = [line.split("|")[-2].strip() for line in capsys.readouterr().out.splitlines() if "Peer" in line]
    assert targets == ["≥ 2×: met", "≤ 1.5×: **missed**", ""]
