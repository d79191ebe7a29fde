"""Worst-case expected costs, against a model by hand in CVXPY, and against RSOME and skfolio. All data is synthetic."""

import multiprocessing
from collections.abc import Callable

import numpy as np

import drccp_ir as dr
from applications import factor_returns
from measure import Ratio, proved, table, timed

_QUICK = 2.0  # seconds; a time below this is the median of three runs, as ours always is
SIZE = 20  # assets, or items
# The mean loss plus the CVaR of the worst 5% is the mean of the larger of two pieces in the loss and a level τ.
TAIL, RETURN_RADIUS = 0.05, 1e-4
SLOPES, LEVELS = np.array([-1, -1 - 1 / TAIL]), np.array([1, 1 - 1 / TAIL])
HOLDING, BACKLOG, DEMAND_RADIUS, STORAGE = np.linspace(1, 2, SIZE), np.linspace(8, 4, SIZE), 0.5, 28.0 * SIZE


def _returns(count: int) -> np.ndarray:
    return factor_returns(1, count, SIZE)[0]


def _demands(count: int) -> np.ndarray:
    return np.random.default_rng(1).gamma(9, np.linspace(2, 4, SIZE), (count, SIZE))


def our_portfolio(returns: np.ndarray) -> float:
    A, B = SLOPES[:, None, None] * np.eye(SIZE, SIZE + 1), np.c_[np.zeros((2, SIZE)), LEVELS]
    loss = dr.Loss(returns, A=A, B=B, radius=RETURN_RADIUS, norm=1)
    parts = {"bounds": (np.r_[np.zeros(SIZE), -np.inf], None), "constraints": (np.r_[np.ones(SIZE), 0], 1, 1)}
    return proved(dr.Problem(np.zeros(SIZE + 1), losses=loss, **parts)).objective


def our_newsvendor(demands: np.ndarray) -> float:
    pieces = np.r_[np.diag(HOLDING), -np.diag(BACKLOG)]
    loss = dr.Loss(demands, a=-pieces, B=pieces, terms=np.tile(np.arange(SIZE), 2), radius=DEMAND_RADIUS, norm=1)
    return proved(dr.Problem(np.zeros(SIZE), losses=loss, constraints=(np.ones(SIZE), None, STORAGE))).objective


def cvxpy_portfolio(returns: np.ndarray) -> float:
    """One row and one column for each sample, and the radius as a norm."""
    import cvxpy as cp

    x, level = cp.Variable(SIZE, nonneg=True), cp.Variable()
    tail = level + cp.sum(cp.pos(-returns @ x - level)) / (TAIL * len(returns))
    cost = -returns.mean(axis=0) @ x + tail - RETURN_RADIUS * SLOPES[1] * cp.max(x)
    return cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1]).solve(cp.CLARABEL)


def cvxpy_newsvendor(demands: np.ndarray) -> float:
    import cvxpy as cp

    x = cp.Variable(SIZE, nonneg=True)
    short = cp.sum(cp.pos(demands - x[None]) @ (HOLDING + BACKLOG)) / len(demands)
    cost = HOLDING @ (x - demands.mean(axis=0)) + short + DEMAND_RADIUS * BACKLOG.max()
    return cp.Problem(cp.Minimize(cost), [cp.sum(x) <= STORAGE]).solve(cp.CLARABEL, canon_backend="SCIPY")


def _rsome_ball(samples: np.ndarray, radius: float) -> tuple:
    import rsome
    from rsome import dro

    model = dro.Model(len(samples))
    random, distance, ball = model.rvar(SIZE), model.rvar(), model.ambiguity()
    for at, sample in enumerate(samples):
        ball[at].suppset(rsome.norm(random - sample, 1) <= distance)
    ball.exptset(rsome.E(distance) <= radius)
    ball.probset(model.p == 1 / len(samples))
    return rsome, model, random, distance, ball


def rsome_portfolio(returns: np.ndarray) -> float:
    rsome, model, random, _, ball = _rsome_ball(returns, RETURN_RADIUS)
    x, level = model.dvar(SIZE), model.dvar()
    pieces = [slope * (random @ x) + factor * level for slope, factor in zip(SLOPES.tolist(), LEVELS.tolist())]
    model.minsup(rsome.E(rsome.maxof(*pieces)), ball)
    model.st(x >= 0, x.sum() == 1)
    model.solve(display=False)
    return model.get()


def rsome_newsvendor(demands: np.ndarray) -> float:
    """With a cost for each item that adapts to the scenario and the demands, which is RSOME's way to add maxima."""
    rsome, model, random, distance, ball = _rsome_ball(demands, DEMAND_RADIUS)
    x, cost = model.dvar(SIZE), model.dvar(SIZE)
    for cause in (random, distance, *range(len(demands))):
        cost.adapt(cause)
    model.minsup(rsome.E(cost.sum()), ball)
    model.st(cost >= HOLDING * (x - random), cost >= BACKLOG * (random - x), x >= 0, x.sum() <= STORAGE)
    model.solve(display=False)
    return model.get()


def skfolio_portfolio(returns: np.ndarray) -> float:
    """It also keeps every return above −100%, which does not bind here."""
    from skfolio.optimization import DistributionallyRobustCVaR

    model = DistributionallyRobustCVaR(cvar_beta=1 - TAIL, wasserstein_ball_radius=RETURN_RADIUS)
    return model.fit(returns).problem_values_["objective"]


def _serve(peer: Callable, samples: np.ndarray, pipe) -> None:
    peer(samples[:3])  # its imports are not timed
    pipe.send(None)
    runs = [timed(peer, samples)]
    if runs[0][0] < _QUICK:
        runs += [timed(peer, samples) for _ in range(2)]
    pipe.send(sorted(runs)[len(runs) // 2])


def _within(limit: float, peer: Callable, samples: np.ndarray) -> tuple[float, float] | None:
    """Its seconds and its optimum. It runs in a process of its own, so that it can be stopped."""
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe()
    (process := context.Process(target=_serve, args=(peer, samples, there))).start()
    there.close()
    try:
        here.recv()
        return here.recv() if here.poll(limit) else None
    finally:
        process.kill()


def losses(quick: bool) -> str:
    limit, lines = 5 if quick else 40, []
    for label, draw, ours, peers in (
        ("portfolio", _returns, our_portfolio, [cvxpy_portfolio, rsome_portfolio, skfolio_portfolio]),
        ("newsvendor", _demands, our_newsvendor, [cvxpy_newsvendor, rsome_newsvendor, None]),
    ):
        ours(draw(10))
        for count in (30,) if quick else (1000, 10_000, 100_000):
            samples, cells = draw(count), []
            seconds, value = sorted(timed(ours, samples) for _ in range(3))[1]
            for at, peer in enumerate(peers):
                if peer is None:
                    cells.append("–")
                elif (found := _within(limit, peer, samples)) is None:
                    cells.append(f"over {limit} s: {Ratio(limit / seconds, True)}")
                    peers[at] = None  # it would not finish with more samples either
                else:
                    np.testing.assert_allclose(value, found[1], rtol=1e-3)
                    cells.append(f"{found[0]:.2f} s: {Ratio(found[0] / seconds, False)}")
            lines.append([label, f"{count:,}", f"{seconds:.2f} s", *cells])
    return table(["", "N", "`solve`", "by hand in CVXPY, on Clarabel", "RSOME", "skfolio"], lines)
