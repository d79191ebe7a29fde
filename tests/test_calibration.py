"""select_radius, the thresholds and the plots."""

import io
import multiprocessing
import os
import signal
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import binom

import drccp_ir as dr
from cases import knapsack
from drccp_ir.calibration import sweep
from drccp_ir.calibration.evidence import make_folds, upper_limit

DEMAND = np.random.default_rng(0).normal(10, 1, 60)
RADII = [0.0, 0.02, 0.08, 0.3]


def stock(demand=DEMAND, most=14.0, epsilon=0.1, radius=0.0, **more):
    """The least stock that covers the demand."""
    covered = dr.ChanceConstraint(constants=demand, B=[1], epsilon=epsilon, radius=radius, name="covered")
    return dr.Problem([1.0], **{"chance": covered, "bounds": (0, most), **more})


def draw_demand(rng):
    return rng.normal(10, 1, 2000)


def test_the_upper_limit_is_clopper_and_pearsons():
    assert binom.cdf(3, 80, upper_limit(3, 80, 0.9)) == pytest.approx(0.1)
    assert upper_limit(5, 5, 0.9) == 1


def test_folds_test_each_sample_once_and_forward_ones_never_look_ahead():
    shuffled = make_folds(23, 5, "shuffled", 0)
    assert sorted(np.concatenate([test for _, test in shuffled])) == list(range(23))
    assert all(sorted([*training, *test]) == list(range(23)) for training, test in shuffled)
    assert all(list(training) == list(range(test[0])) for training, test in make_folds(23, 5, "forward", 0))


@pytest.mark.parametrize("split", ["shuffled", "forward"])
def test_cross_validation_pools_the_held_out_violations(split):
    choice = dr.select_radius(stock(most=30), RADII, method="cvar", folds=3, split=split, seed=4)
    assert [trial.radius for trial in choice.table] == RADII[::-1]
    for trial in choice.table:
        held_out = np.concatenate(
            [
                DEMAND[test] > dr.solve(stock(DEMAND[training], 30, radius=trial.radius), "cvar").x[0]
                for training, test in make_folds(60, 3, split, 4)
            ]
        )
        assert trial.violation == held_out.mean()
        assert trial.meets_target == (binom.cdf(held_out.sum(), len(held_out), 0.1) <= 0.1)
    assert choice.radius == min(trial.radius for trial in choice.table if trial.meets_target) > 0
    assert choice.result.objective == pytest.approx(dr.solve(stock(most=30, radius=choice.radius), "cvar").objective)
    assert "<- chosen" in repr(choice)


def test_the_papers_procedure_takes_a_quantile_of_repeated_estimates():
    draws = []

    def sampler(rng):
        draws.append(draw_demand(rng))
        return draws[-1]

    choice = dr.select_radius(stock(DEMAND - 0.4, 30), RADII, validation=sampler, repeats=7)
    assert len(draws) == 7
    for trial in choice.table:
        assert trial.violation_bound == pytest.approx(
            np.quantile((np.array(draws) > trial.objective).mean(axis=1), 0.9)
        )
    assert choice.radius == min(trial.radius for trial in choice.table if trial.violation_bound <= 0.1) > 0


def test_fresh_samples_may_be_an_array_a_dict_or_a_constraint():
    fresh = draw_demand(np.random.default_rng(1))
    given = fresh, {"constants": fresh}, stock(fresh).chance[0]
    tables = [dr.select_radius(stock(), RADII[:2], validation=each).table for each in given]
    assert tables[0] == tables[1] == tables[2]
    assert tables[0][0].violation == (fresh > tables[0][0].objective).mean()


def test_each_solve_starts_from_the_last_point(monkeypatch):
    calls, solve = [], sweep.solve_or_interrupt

    def spy(problem, options):
        calls.append((problem.chance[0].radius, options["start"], solve(problem, options)))
        return calls[-1][2]

    monkeypatch.setattr(sweep, "solve_or_interrupt", spy)
    dr.select_radius(stock(most=30), RADII, validation=draw_demand)
    assert [radius for radius, _, _ in calls] == RADII[::-1]
    assert [start[0] for _, start, _ in calls[1:]] == [result.x[0] for _, _, result in calls[:-1]]


def test_the_default_grid_follows_the_datas_units_and_ends_at_the_largest_radius():
    small, large = (
        dr.select_radius(stock(DEMAND * unit, 14 * unit), method="cvar", validation=DEMAND * unit) for unit in (1, 1000)
    )
    assert small.table[0].radius == pytest.approx(dr.largest_radius(stock(), method="cvar").value, rel=0.02)
    assert small.table[0].status == "optimal" and small.table[-1].radius == 0
    assert [1000 * trial.radius for trial in small.table] == pytest.approx(
        [trial.radius for trial in large.table], rel=0.03
    )


@pytest.mark.parametrize(
    ("problem", "options", "status", "words"),
    [
        (stock(), {"radii": [5.0]}, "infeasible", "none gave a point"),
        (stock(), {"radii": [0.1], "time_limit": 0}, "unknown", "none gave a point"),
        (stock(), {"radii": [0.0]}, "optimal", "none meets epsilon 0.1"),
        (stock(DEMAND[:15], 30), {"radii": [1.0]}, "optimal", "15 test samples are too few to tell"),
        (stock(most=30), {"radii": [1.0], "validation": DEMAND[:9]}, "optimal", "takes at least 22"),
        (stock(most=1), {}, "infeasible", "none gave a point"),
    ],
)
def test_no_false_choice_is_made(problem, options, status, words):
    choice = dr.select_radius(problem, folds=3, **options)
    assert (choice.radius, choice.result, choice.table[0].status) == (None, None, status)
    assert words in choice.message


def test_with_several_constraints_the_user_names_one():
    other = dr.ChanceConstraint(constants=DEMAND - 5, B=[1], epsilon=0.1, radius=0.01, name="other")
    problem = stock(chance=[other, *stock().chance])
    with pytest.raises(ValueError, match="chance must pick one chance constraint of other, covered"):
        dr.select_radius(problem, RADII)
    named, alone = (
        dr.select_radius(each, RADII, chance="covered", method="cvar", folds=2) for each in (problem, stock())
    )
    assert [trial.violation for trial in named.table] == [trial.violation for trial in alone.table]


@pytest.mark.parametrize(
    "options",
    [
        {"radii": [-1]},
        {"folds": 1},
        {"confidence": 1},
        {"split": "x"},
        {"executor": 2},
        {"validation": np.ones((9, 3))},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        dr.select_radius(stock(), **options)


def calibrate(executor):
    return dr.select_radius(knapsack(0, 40, items=4, rows=2), RADII, folds=3, executor=executor).table


@pytest.fixture(scope="module")
def serial():
    return calibrate(None)


def killing_on_the_sixth_task(executor, kill):
    submit, count = executor.submit, iter(range(1, 10**6))

    def wrapped(*arguments):
        future = submit(*arguments)
        if next(count) == 6:
            kill()
        return future

    executor.submit = wrapped
    return executor


def test_threads_and_a_broken_process_pool_give_the_same_table(serial):
    with ThreadPoolExecutor(3) as threads:
        assert calibrate(threads) == serial
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        victim = pool.submit(os.getpid).result()
        assert calibrate(killing_on_the_sixth_task(pool, lambda: os.kill(victim, signal.SIGTERM))) == serial
        with pytest.raises(RuntimeError, match="terminated abruptly"):
            pool.submit(os.getpid)


def test_a_dask_cluster_gives_the_same_table_and_may_lose_a_worker(serial):
    from distributed import Client, LocalCluster

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        assert calibrate(client) == serial
        victim = min(client.run(os.getpid).values())
        executor = killing_on_the_sixth_task(client.get_executor(pure=False), lambda: os.kill(victim, signal.SIGKILL))
        assert calibrate(executor) == serial
        assert victim not in client.run(os.getpid).values()


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_shows_on_a_terminal_only(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(sweep, "_QUIET_SECONDS", 0)
    dr.select_radius(stock(), RADII, method="cvar", folds=2)
    assert "12/12" in screen.getvalue() if terminal else screen.getvalue() == ""


@pytest.mark.parametrize("method", ["exact", "cvar", "var"])
def test_the_largest_radius_is_bracketed(method):
    gaps = np.sort(11.7 - DEMAND)
    expected = {"exact": gaps[:6].clip(min=0).sum() / 60, "cvar": gaps[:6].sum() / 60, "var": 0.1 * gaps[6]}[method]
    by_bound = dr.largest_radius(stock(most=11.7), method=method)
    by_objective = dr.largest_radius(stock(most=np.inf, offset=2), method=method, objective_limit=13.7)
    for found in (by_bound, by_objective):
        assert 0.998 * expected <= found.value <= expected * (1 + 1e-5) and expected <= found.bound <= 1.002 * expected


def test_the_largest_radius_is_found_although_the_hardest_values_give_no_answer(monkeypatch):
    def solve(problem, options):
        tried.append(problem.chance[0].radius)
        assert len(tried) < 100
        return dr.solve(problem, time_limit=0 if tried[-1] > 1e5 else None)

    tried = []
    monkeypatch.setattr("drccp_ir.calibration.thresholds.solve_or_interrupt", solve)
    found = dr.largest_radius(stock(most=np.inf))
    assert found.value == pytest.approx(1e5, rel=0.01) and found.bound == np.inf


def test_the_largest_radius_may_have_no_limit_or_not_exist():
    assert dr.largest_radius(stock(most=np.inf)).bound == np.inf
    assert dr.largest_radius(knapsack(0, 20, items=3, rows=1)).bound == np.inf
    assert repr(dr.largest_radius(stock(most=1))) == "Threshold(value=None, bound=None)"


def test_what_diagnose_offers_works_and_is_the_edge():
    problem = stock(most=11.5, radius=0.2)
    assert dr.solve(problem).status == "infeasible"
    diagnosis = dr.diagnose(problem)
    radius, epsilon = (float(line.split()[-1].rstrip(".")) for line in diagnosis.message.splitlines())
    assert diagnosis.smallest_epsilon[0].value == pytest.approx(
        problem.chance[0].worst_case_violation([11.5]), rel=2e-3
    )
    for factor, status in ((1, "optimal"), (1.01, "infeasible")):
        assert dr.solve(stock(most=11.5, radius=radius * factor)).status == status
        assert dr.solve(stock(most=11.5, radius=0.2, epsilon=epsilon / factor)).status == status
    assert "even without the chance constraints" in dr.diagnose(stock(constraints=([1], 20, None))).message


def test_the_plots_show_the_data():
    choice = dr.select_radius(stock(), [*RADII, 5.0], validation=draw_demand)
    top, bottom = dr.plot_radius(choice).axes
    assert list(top.lines[0].get_xdata()) == [5.0, *RADII[::-1]]
    assert {line.get_label(): line.get_xdata()[0] for line in bottom.lines}["chosen"] == choice.radius

    chance = stock(radius=0.01).chance[0]
    violated, moved, safe = dr.plot_distances(chance, [11.4]).axes[0].lines[:3]
    assert len(violated.get_ydata()) == (DEMAND > 11.4).sum() and len(moved.get_ydata()) > 0
    assert np.r_[violated.get_ydata(), moved.get_ydata(), safe.get_ydata()] == pytest.approx(np.sort(11.4 - DEMAND))

    pair = dr.ChanceConstraint(constants=[[1, 3], [3, 1], [2, 2], [0, 0]], B=np.eye(2), epsilon=0.5, radius=0.1)
    for axes, method in zip(
        dr.plot_sets(pair, (0, 0), (5, 5), resolution=30).axes, ("robust", "cvar", "iccp", "exact", "var")
    ):
        for x in ((4.5, 4.5), (2.8, 2.8), (2.7, 4.5), (1, 1)):
            assert axes.collections[0].get_paths()[0].contains_point(x) == pair.contains(x, method)
    with pytest.raises(ValueError, match="two variables"):
        dr.plot_sets(chance, (0, 0), (1, 1))
