"""Sweeps, merging and replay."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from helpers import JOBS, bits, normal, oscillator, problems_of, solve, static

import hpcrel

SWEPT = static(
    "a + b - X", "X", tables={"constants": {"a": 0, "b": 0}, "sweep": {"a": [1, 1.01, 2], "b": [0, 0.5]}}, samples=2000
)


def test_a_sweep_uses_the_same_samples_at_every_point(cli, write_job):
    assert "a[3] (a = 1.01, b = 0.5): monte_carlo" in cli("run", write_job(SWEPT))[1]
    rows = list(csv.DictReader(io.StringIO(cli("show", "job.h5", "--csv")[1])))
    assert [(row["a"], row["b"]) for row in rows[:3]] == [("1.0", "0.0"), ("1.0", "0.5"), ("1.01", "0.0")] and len(
        rows
    ) == 6
    for row in rows:
        assert float(row["pf"]) == solve(f"{row['a']} + {row['b']} - X", "X", samples=2000)["pf"]


def test_ranges_and_lists_taken_together():
    sweep = {"a": {"start": 1, "end": 100, "count": 3, "spacing": "log"}, "b": [3, 2, "1/2"], "combine": "together"}
    assert hpcrel.Job(SWEPT, {"sweep": sweep}).sweep == [{"a": 1, "b": 3}, {"a": 10, "b": 2}, {"a": 100, "b": 0.5}]
    assert "only a number in [constants]" in problems_of(SWEPT, {"sweep.X": [1]})
    assert "of one length" in problems_of(SWEPT, {"sweep.combine": "together"})


def test_a_point_at_which_the_job_is_invalid_is_found_before_any_computing(cli, write_job, folder):
    code, _, err = cli("run", write_job(SWEPT | {"variables": {"X": normal(0, "1.5 - a")}}))
    assert code == 2 and "at a = 2, b = 0: variables.X" in err and not (folder / "job.h5").exists()


def test_the_parts_of_an_array_merge_into_the_whole_sweep(cli, write_job):
    for part in (2, 0, 1, 3):
        cli("run", write_job(SWEPT), "--part", f"{part}/4")
    assert cli("merge", *(f"job.{part}.h5" for part in (3, 1, 0, 2)), "-o", "all.h5")[0] == 0
    merged, whole = bits(hpcrel.read_results("all.h5")), bits(hpcrel.run(hpcrel.Job(SWEPT)))
    assert merged == whole and list(merged) == list(whole)
    assert cli("run", "job.toml", "--part", "7/7")[0] == 2


def test_independent_runs_pool_exactly_and_never_twice(cli, write_job):
    tables = static("2 - X", "X", tables={"responses": {"r": {"expression": "X", "thresholds": [0, 9]}}})
    tables["analyses"] |= {"f": {"method": "form"}, "s": {"method": "subset_simulation"}}
    for seed, samples in ((1, 100), (2, 30_000), (3, 5000)):
        cli("run", write_job(tables), f"--set=seed={seed}", f"--set=analyses.a.samples={samples}", "-o", f"{seed}.h5")
    assert cli("merge", "1.h5", "2.h5", "-o", "12.h5")[0] == cli("merge", "12.h5", "3.h5", "-o", "123.h5")[0] == 0
    runs, pooled = (
        [hpcrel.read_results(f"{seed}.h5").analyses["a"] for seed in "123"],
        hpcrel.read_results("123.h5").analyses,
    )
    entry = pooled["a"].results["limit_state"]
    assert entry["pf"] == sum(run.results["limit_state"]["failures"] for run in runs) / 35_100
    assert entry["histogram"]["counts"][entry["histogram"]["high"] <= 0].sum() == entry["failures"]
    assert pooled["a"].seeds == (1, 2, 3) and {"f", "s, seed 1", "s, seed 2"} <= set(pooled)
    for again in (["1.h5", "1.h5"], ["123.h5", "2.h5"]):
        code, _, err = cli("merge", *again, "-o", "twice.h5")
        assert code == 2 and "would count twice" in err
    cli("run", "job.toml", "--set=variables.X.std=2", "--set=seed=4", "-o", "other.h5")
    assert "variables.X.std was 1, and is 2" in cli("merge", "1.h5", "other.h5", "-o", "mixed.h5")[2]


def table(ending):
    return np.genfromtxt(next(Path().glob(f"*-{ending}.csv")), delimiter=",", names=True, dtype=None, deletechars="")


@pytest.mark.parametrize("design", ["random", "sobol"])
def test_replay_gives_the_worst_path_and_its_history(cli, write_job, design):
    tables = oscillator(
        "w - 0.1*v - k*x", analysis={"method": "monte_carlo", "samples": 2000, "design": design}, substeps=2
    )
    cli("run", write_job(tables | {"variables": {"k": normal(1, 0.1)}}))
    code, out, _ = cli("replay", "job.h5", "--worst", "2")
    history, stored = (
        table("history"),
        hpcrel.read_results("job.h5").analyses["a"].results["peak"]["worst"]["values"][1],
    )
    assert code == 0 and "the same" in out and len(history) == 535
    assert np.abs(history["x"]).max() == history["responses.peak"].max() == pytest.approx(stored, rel=1e-12)
    assert table("inputs")["name"].tolist() == ["k", "peak"]
    assert cli("replay", "job.h5", "--sample", "2000")[0] == 2


def test_replay_of_a_time_variant_path_shows_the_loads(cli):
    cli("run", JOBS / "mixed_loads.toml", "--only=reference", "--set=analyses.reference.samples=300")
    assert cli("replay", "mixed_loads.h5")[0] == 0
    history, inputs = table("history"), dict(table("inputs").tolist())
    np.testing.assert_allclose(
        history["limit_state"], inputs["R"] - 0.01 * history["t"] - history["S"] - history["Q"], atol=1e-12
    )
    assert history["limit_state"].min() == inputs["limit_state"] < 0
