"""Each of CVXPY's atoms and attributes, and each of Pyomo's components, is converted rightly or refused by name."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec, network

import drccp_ir as dr
import drccp_ir.cvxpy as drx
import drccp_ir.pyomo as drp
from drccp_ir.model.chance import form_of
from drccp_ir.model.problem import edited
from drccp_ir.pyomo import conversion as pyomo_conversion

LADDER, RISK, LEAST = np.arange(1.0, 11), {"epsilon": 0.2, "radius": 0.01}, 9.1
M, W = np.array([[2.0, 0.5], [0.5, 1]]), np.array([1.0, -2, 3, 0.5])


def atom(name):
    return getattr(cp, name, None) or getattr(cp.nlp, name)


# Each takes a 2 × 2 matrix X, and the vector v of its entries.
AFFINE = {
    "bmat": lambda X, v: cp.bmat([[X, M], [M, X]]),
    "broadcast_to": lambda X, v: cp.broadcast_to(v, (2, 4)),
    "concatenate": lambda X, v: cp.concatenate([X, M], axis=1),
    "conj": lambda X, v: cp.conj(X),
    "conv": lambda X, v: cp.conv(W, v),
    "convolve": lambda X, v: cp.convolve(W, v),
    "cumsum": lambda X, v: cp.cumsum(X, axis=1),
    "deep_flatten": lambda X, v: cp.deep_flatten([X, v]),
    "diag": lambda X, v: cp.diag(v) @ W + cp.sum(cp.diag(X)),
    "diff": lambda X, v: cp.diff(v, 2),
    "einsum": lambda X, v: cp.einsum("ij,jk->ik", X, M),
    "hstack": lambda X, v: cp.hstack([v, W]),
    "kron": lambda X, v: cp.kron(M, X),
    "matmul": lambda X, v: cp.matmul(M, X),
    "mean": lambda X, v: cp.mean(X, axis=0),
    "moveaxis": lambda X, v: cp.moveaxis(X, [0], [1]),
    "multiply": lambda X, v: cp.multiply(W, v) / 3,
    "outer": lambda X, v: cp.outer(W, v),
    "partial_trace": lambda X, v: cp.partial_trace(cp.kron(M, X), (2, 2), 0),
    "partial_transpose": lambda X, v: cp.partial_transpose(cp.kron(M, X), (2, 2), 1),
    "permute_dims": lambda X, v: cp.permute_dims(X, [1, 0]),
    "promote": lambda X, v: cp.promote(v[1], (3,)),
    "real": lambda X, v: cp.real(X),
    "reshape": lambda X, v: cp.reshape(X, (1, 4), order="C"),
    "scalar_product": lambda X, v: cp.scalar_product(W, v),
    "squeeze": lambda X, v: cp.squeeze(X[:1]),
    "stack": lambda X, v: cp.stack([v, W]),
    "sum": lambda X, v: cp.sum(X[[1, 0], :], axis=1),
    "swapaxes": lambda X, v: cp.swapaxes(X, 0, 1),
    "trace": lambda X, v: cp.trace(X),
    "transpose": lambda X, v: cp.transpose(X),
    "upper_tri": lambda X, v: cp.upper_tri(X),
    "vdot": lambda X, v: cp.vdot(W, v),
    "vec": lambda X, v: cp.vec(X, order="C"),
    "vec_to_upper_tri": lambda X, v: cp.vec_to_upper_tri(v[:3]),
    "vstack": lambda X, v: cp.vstack([v, W]),
    **{f"{kind}_wrap": lambda X, v, kind=kind: getattr(cp, f"{kind}_wrap")(X) for kind in ("psd", "symmetric")},
}
OF_VECTOR = (
    "abs cummax geo_mean harmonic_mean huber inv_pos inv_prod max min neg norm norm1 norm2 norm_inf pos ptp sqrt "
    "square std sum_squares tv var"
)
CURVED = {
    "log_normcdf": lambda X, v: cp.log_normcdf(v),
    **{name: lambda X, v, name=name: getattr(cp, name)(v) for name in OF_VECTOR.split()},
    "cvar": lambda X, v: cp.cvar(v, 0.6),
    "dotsort": lambda X, v: cp.dotsort(v, W),
    "maximum": lambda X, v: cp.maximum(v, W),
    "minimum": lambda X, v: cp.minimum(v, W),
    "mixed_norm": lambda X, v: cp.mixed_norm(X, 2, 1),
    "pnorm": lambda X, v: cp.pnorm(v, 3) - cp.pnorm(v, 0.5) / 9,
    "power": lambda X, v: cp.power(v, 1.5) + cp.power(v, 0) + cp.power(v, -2) + cp.power(v, 4) / 50,
    "quad_form": lambda X, v: cp.quad_form(v[:2], M),
    "quad_over_lin": lambda X, v: cp.quad_over_lin(v[1:], v[0]),
    "scalene": lambda X, v: cp.scalene(v - 2, 2, 3),
    "sum_largest": lambda X, v: cp.sum_largest(v, 2),
    "sum_smallest": lambda X, v: cp.sum_smallest(v, 2),
}
REFUSED_OF_VECTOR = (
    "asinh atanh ceil cos cumprod entr exp floor length log log1p log_sum_exp loggamma logistic "
    "normcdf one_minus_pos prod sign sin sinh tan tanh xexp"
)
REFUSED_OF_MATRIX = (
    "condition_number eye_minus_inv lambda_max lambda_min log_det normNuc pf_eigenvalue sigma_max tr_inv "
    "von_neumann_entr"
)
REFUSED = {
    **{name: lambda X, v, name=name: atom(name)(v) for name in REFUSED_OF_VECTOR.split()},
    **{name: lambda X, v, name=name: getattr(cp, name)(X) for name in REFUSED_OF_MATRIX.split()},
    **{name: lambda X, v, name=name: getattr(cp, name)(v, np.abs(W)) for name in ("kl_div", "rel_entr", "diff_pos")},
    **{
        name: lambda X, v, name=name: getattr(cp, name)(X, 1)
        for name in ("lambda_sum_largest", "lambda_sum_smallest", "resolvent")
    },
    "dist_ratio": lambda X, v: cp.dist_ratio(v, W, -W),
    "gen_lambda_max": lambda X, v: cp.gen_lambda_max(X, M),
    "gmatmul": lambda X, v: cp.gmatmul(M, cp.Variable((2, 2), pos=True)),
    "imag": lambda X, v: cp.imag(1j * X),
    "matrix_frac": lambda X, v: cp.matrix_frac(W[:2], X),
    "perspective": lambda X, v: cp.perspective(cp.sum_squares(v), cp.Variable(nonneg=True)),
    "quantum_rel_entr": lambda X, v: cp.quantum_rel_entr(cp.symmetric_wrap(X), M),
    "von_neumann_entr": lambda X, v: cp.von_neumann_entr(cp.symmetric_wrap(X)),
    "quantum_cond_entr": lambda X, v: cp.quantum_cond_entr(cp.symmetric_wrap(cp.kron(M, X)), (2, 2)),
    "indicator": lambda X, v: cp.transforms.indicator([v >= 1]),
    "partial_optimize": lambda X, v: cp.transforms.partial_optimize.partial_optimize(
        cp.Problem(cp.Minimize(cp.norm1(v - (y := cp.Variable(4)))), [y >= 2]), [y]
    ),
    "suppfunc": lambda X, v: cp.suppfunc(y := cp.Variable(4), [cp.norm(y) <= 1])(v),
}
ATOMS = {**AFFINE, **CURVED, **REFUSED}
ABBREVIATIONS = ("abs", "max", "maximum", "neg", "norm_inf", "pos", "ptp", "scalene")  # of linear rows, under a <=
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning", "ignore::DeprecationWarning")


def applied(name, X):
    """The atom at a shifted argument, so that lost constants show."""
    try:
        return ATOMS[name](X + 0.5, cp.vec(X + 0.5, order="F"))
    except AttributeError:
        pytest.skip(f"this CVXPY has no {name}")


def convex_total(expression):
    total = cp.sum(cp.multiply(1 + np.arange(expression.size).reshape(expression.shape) / 7, expression))
    return -total if total.is_concave() and not total.is_convex() else total


@pytest.mark.parametrize("place", ["objective", "row"])
@pytest.mark.parametrize("name", ATOMS)
def test_an_atom_in_the_certain_part(name, place):
    X, level = cp.Variable((2, 2), "X", bounds=[0.25, 3]), cp.Variable(name="level")
    total, pull = convex_total(applied(name, X)), cp.sum(cp.multiply([[1, -1], [0.3, -0.6]], X))
    parts = (
        (cp.Minimize(total + pull + 99), [])
        if place == "objective"
        else (cp.Maximize(-level - pull - 99), [total <= level])
    )
    problem = cp.Problem(*parts)
    if name in REFUSED:
        with pytest.raises(dr.DrccpError, match=r"`(minimize )?.+`"):
            drx.convert(problem)
    else:
        right = None if name == "real" else problem.solve(cp.CLARABEL)  # CVXPY itself cannot solve that
        result = drx.solve(problem, gap=1e-6)
        right = problem.value if right is None else right
        assert result.status == "optimal" and result.objective == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize("name", ATOMS)
def test_an_atom_in_a_chance_row(name):
    X, P, rng = cp.Variable((2, 2), "X"), cp.Parameter((2, 2), "P"), np.random.default_rng(0)
    row, samples = applied(name, cp.multiply(P, X) + P.T - X), rng.normal(size=(3, 2, 2))
    problem = cp.Problem(cp.Minimize(0), [drx.Chance(row <= 1, samples={P: samples}, **RISK)])
    if name not in AFFINE and name not in ABBREVIATIONS:
        with pytest.raises(dr.DrccpError, match=r"`.+`"):
            drx.convert(problem)
        return
    X.value = rng.normal(size=(2, 2))
    for P.value, slack in zip(samples, form_of(drx.convert(problem).chance[0], 4).slack(X.value.ravel()).T):
        if name in AFFINE:
            assert slack == pytest.approx(1 - np.ravel(row.value, "F"))
        else:
            assert slack.min() == pytest.approx(1 - np.max(row.value))


class Unheard(cp.atoms.atom.Atom):
    """An atom of a later CVXPY, or of a user's own: 2·x + 1, whose conic form is missing."""

    def numeric(self, values):
        return 2 * values[0] + 1

    def shape_from_args(self):
        return self.args[0].shape

    def sign_from_args(self):
        return False, False

    def _grad(self, values):
        raise NotImplementedError

    is_atom_convex = is_atom_concave = is_incr = lambda self, *_: True
    is_decr = lambda self, _: False  # noqa: E731


class Misstated(Unheard):
    """Its conic form is x, which is not its value."""

    def graph_implementation(self, arg_objs, shape, data=None):
        return arg_objs[0], []


def served(amount, demand=None, **changes):
    demand = cp.Parameter(name="demand") if demand is None else demand
    return drx.Chance(amount >= demand, **{"samples": {demand: LADDER}, **RISK, **changes})


PLACES = {
    "objective": lambda x, f: cp.Problem(cp.Minimize(f(x)), [served(x)]),
    "row": lambda x, f: cp.Problem(cp.Minimize(x), [f(x) <= 12, served(x)]),
    "chance": lambda x, f: cp.Problem(cp.Minimize(x), [served(f(x))]),
}


@pytest.mark.parametrize("place", PLACES)
def test_an_atom_that_we_do_not_know_fails_safely(place):
    with pytest.raises(dr.DrccpError, match=r"Unheard.* is not supported"):
        drx.solve(PLACES[place](cp.Variable(), Unheard))
    result = drx.solve(PLACES[place](x := cp.Variable(), Misstated))
    assert (result.status, result.stop_reason, x.value) == ("unknown", "internal_error", None)
    assert (
        "bug in drccp-ir" in result.message
        and {"row": "fails by", "chance": "slack"}.get(place, place) in result.message
    )


PATTERN = ([0, 1, 1], [0, 0, 1])
ATTRIBUTES = {
    **{name: {name: True} for name in ("nonneg", "nonpos", "pos", "neg", "symmetric", "diag", "boolean", "integer")},
    "bounds": {"bounds": [-0.5, M]},
    "sparsity": {"sparsity": PATTERN},
    "some boolean": {"boolean": PATTERN},
    "some integer": {"integer": PATTERN},
}


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_an_attribute_of_a_variable(name):
    X, target = cp.Variable((2, 2), **ATTRIBUTES[name]), np.array([[2.4, -1.3], [0.4, -2.8]])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(M + np.eye(2, k=1), cp.abs(X - target)))))
    right = problem.solve(cp.HIGHS)
    assert drx.solve(problem).objective == pytest.approx(right, rel=1e-4) == problem.value


@pytest.mark.parametrize("name", ["complex", "imag", "hermitian", "PSD", "NSD", "one of a later release"])
def test_other_attributes_of_a_variable_are_refused(name):
    X = cp.Variable((2, 2), "X")
    X.attributes[name] = True
    with pytest.raises(dr.DrccpError, match=f"X is {name}"):
        drx.convert(cp.Problem(cp.Minimize(0), [X == 0]))


@pytest.mark.parametrize("name", [*ATTRIBUTES, "PSD", "NSD"])
def test_an_attribute_of_a_parameter(name):
    P, x = cp.Parameter((2, 2), "P", **ATTRIBUTES.get(name, {name: True})), cp.Variable(2, bounds=[0, 10])
    possible = np.array([np.diag([at % 2, 1.0]) for at in range(10)]) * (-1 if name in ("nonpos", "neg", "NSD") else 1)

    def problem(samples):
        return cp.Problem(
            cp.Maximize(x[0] + x[1]), [drx.Chance(x[0] + cp.sum(P @ x) + P[0, 1] <= 8, samples={P: samples}, **RISK)]
        )

    with pytest.raises(dr.DrccpError, match="samples of P: sample 10"):
        problem([*possible, [[-2.5, 3], [-4, 7.5]]])
    assert drx.solve(problem(possible)).status == "optimal"
    form = form_of(drx.convert(problem(possible)).chance[0], 2)
    gradient = dict(zip(form.coordinate.tolist(), form.gradient(np.array([1.0, 2])).tolist()))
    moving = {
        "diag": {0: 1, 3: 2},
        "sparsity": {0: 1, 2: 1, 3: 2},
        **{each: {0: 1, 1: 2, 2: 2, 3: 2} for each in ("symmetric", "PSD", "NSD")},
    }
    assert gradient == moving.get(name, {0: 1, 1: 3, 2: 1, 3: 2})
    P.value = possible[0]
    assert drx.solve(cp.Problem(cp.Maximize(cp.sum(P @ x + x) + 1))).objective == pytest.approx(
        21 + 10 * possible[0].sum()
    )


@pytest.mark.parametrize(
    "row",
    [
        lambda x, d: x <= np.array([20, np.nan]),
        lambda x, d: x == np.inf,
        lambda x, d: x <= -np.inf,
        lambda x, d: cp.norm(x) <= np.inf * x[0],
        lambda x, d: cp.huber(x, d) <= 1,
        lambda x, d: cp.power(x, d) <= 1,
        lambda x, d: x >= cp.CallbackParam(lambda: max(d.value, 3)),
        lambda x, d: served(x - cp.CallbackParam(lambda: d.value), d),
        lambda x, d: served(x + np.array([0, np.nan]), d),
    ],
)
def test_nothing_vanishes_or_stays_at_its_nominal_value(row):
    x, demand = cp.Variable(2, "x"), cp.Parameter(name="demand", nonneg=True, value=2.0)
    with pytest.raises(dr.DrccpError, match=r"`.*x.*`"):
        drx.convert(cp.Problem(cp.Minimize(0), [served(x, demand), row(x, demand)]))
    assert demand.value == 2


def test_what_is_certain_beside_a_random_parameter_stays_usable():
    x, level = cp.Variable(), cp.Parameter(value=4.0, nonneg=True)
    rows = [x >= cp.CallbackParam(lambda: 3 * level.value), x <= np.inf]
    problem = cp.Problem(cp.Minimize(cp.huber(x, level)), rows)
    cp.Problem(cp.Minimize(x), rows[:1]).solve(cp.CLARABEL)
    assert rows[0].dual_value == pytest.approx(1)
    assert drx.solve(cp.Problem(problem.objective, [*rows, served(x)])).objective == pytest.approx(80, rel=1e-4)
    assert rows[0].dual_value is None


# ---- Pyomo ----


def stock(samples=LADDER):
    m = pyo.ConcreteModel()
    m.x, m.y, m.demand = (
        pyo.Var(bounds=(0, 100)),
        pyo.Var(bounds=(0, 4)),
        pyo.Param(mutable=True, within=pyo.NonNegativeReals),
    )
    m.cost, m.enough = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x >= m.demand)
    drp.add_chance(m, "served", m.enough, samples=[(m.demand, samples)], **RISK)
    return m


def made(m, **components):
    for name, component in components.items():
        m.add_component(name, component)
    return m


def fixed(m):
    m.y.fix(3)
    return m.y


TERMS = {  # each gives an expression whose value is 3, or None if it must be refused
    "Param": (lambda m: made(m, p=pyo.Param(initialize=3)).p, 3),
    "mutable Param with a default": (lambda m: made(m, p=pyo.Param([1], default=3, mutable=True)).p[1], 3),
    "Expression": (lambda m: made(m, e=pyo.Expression(expr=3 + m.y - m.y)).e, 3),
    "fixed Var": (lambda m: pyo.sqrt(fixed(m) ** 2), 3),
    "Reference": (lambda m: pyo.Reference(fixed(m))[None], 3),
    "ExternalFunction of constants": (lambda m: made(m, f=pyo.ExternalFunction(lambda a: a)).f(fixed(m)), 3),
    "Expr_if of constants": (lambda m: pyo.Expr_if(fixed(m) >= 1, 3, 5), 3),
    "ExternalFunction": (lambda m: made(m, f=pyo.ExternalFunction(lambda a: a)).f(m.y), None),
    "Expr_if": (lambda m: pyo.Expr_if(m.y >= 1, 3, 5), None),
    "Expr_if of a random parameter": (lambda m: pyo.Expr_if(m.demand >= 1, 3, 5), None),
    "abs": (lambda m: abs(m.y), None),
    "exp of a random parameter": (lambda m: pyo.exp(m.demand), None),
    "NaN": (lambda m: np.nan * m.y, None),
    "Param with no value": (lambda m: made(m, p=pyo.Param(mutable=True)).p, None),
}


@pytest.mark.parametrize("place", ["cost", "row", "enough"])
@pytest.mark.parametrize("name", TERMS)
def test_a_pyomo_term(name, place):
    m, (make, value) = stock(), TERMS[name]
    term = make(m)
    if place == "cost":
        m.cost.expr = m.x + term
    elif place == "row":
        m.row = pyo.Constraint(expr=m.x >= LEAST + term)
    else:
        m.enough.set_value(m.x - term >= m.demand)
    if value is None:
        with pytest.raises(dr.DrccpError, match=place):
            drp.convert(m)
    else:
        assert drp.solve(m).objective == pytest.approx(LEAST + value, rel=1e-4)


def piecewise(m, form):
    return pyo.Piecewise(m.x, m.y, pw_pts=[0, 1, 4], f_rule=[12, 20, 11], pw_constr_type="EQ", pw_repn=form)


def port(m):
    return network.Port(initialize={"amount": m.x})


COMPONENTS = {  # and the optimum with it, or None if it must be refused
    "Set": (lambda m: pyo.Set(initialize=[1]), LEAST),
    "RangeSet": (lambda m: pyo.RangeSet(3), LEAST),
    "SetOf": (lambda m: pyo.SetOf([1]), LEAST),
    "Suffix": (lambda m: pyo.Suffix(), LEAST),
    "BuildAction": (lambda m: pyo.BuildAction(rule=lambda m: m.x.setlb(11)), 11),
    "BuildCheck": (lambda m: pyo.BuildCheck(rule=lambda m: True), LEAST),
    "BooleanVar": (lambda m: pyo.BooleanVar(), LEAST),
    "Port": (port, LEAST),
    "ContinuousSet": (lambda m: dae.ContinuousSet(bounds=(0, 1)), LEAST),
    "Block": (lambda m: pyo.Block(rule=lambda b: b.add_component("row", pyo.Constraint(expr=m.x >= 11))), 11),
    "ConstraintList": (
        lambda m: pyo.ConstraintList(rule=lambda m, at: m.x >= 11 if at == 1 else pyo.ConstraintList.End),
        11,
    ),
    "Piecewise by binaries": (lambda m: piecewise(m, "CC"), 11),
    "Piecewise by SOS2": (lambda m: piecewise(m, "SOS2"), None),
    "SOSConstraint": (lambda m: pyo.SOSConstraint(var=made(m, z=pyo.Var([1, 2])).z, sos=1), None),
    "LogicalConstraint": (lambda m: pyo.LogicalConstraint(expr=~made(m, b=pyo.BooleanVar()).b), None),
    "Disjunction": (lambda m: gdp.Disjunction(expr=[[m.x >= 11], [m.x <= 1]]), None),
    "Complementarity": (lambda m: mpec.Complementarity(expr=mpec.complements(m.x >= 0, m.y >= 0)), None),
    "Arc": (lambda m: network.Arc(ports=(made(m, a=port(m)).a, made(m, b=port(m)).b)), None),
    "DerivativeVar": (
        lambda m: dae.DerivativeVar(made(m, z=pyo.Var(made(m, t=dae.ContinuousSet(bounds=(0, 1))).t)).z),
        None,
    ),
    "second Objective": (lambda m: pyo.Objective(expr=m.y), None),
}


@pytest.mark.parametrize("name", COMPONENTS)
def test_a_pyomo_component(name):
    m, (make, optimum) = stock(), COMPONENTS[name]
    m.extra = make(m)
    if optimum is None:
        with pytest.raises(dr.DrccpError, match="extra"):
            drp.convert(m)
    else:
        assert drp.solve(m).objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("spoil", ["offset", "rows", "chance"])
def test_the_net_catches_a_faulty_conversion_in_pyomo(spoil, monkeypatch):
    m = stock()
    m.row = pyo.Constraint(expr=m.x + m.y >= 15)
    right = pyomo_conversion.converted(m)
    problem = right.problem
    changes = {
        "offset": 0.01,
        "rows": problem.rows.take(np.zeros(0, int)),
        "chance": (problem.chance[0].replace(b=0.01),),
    }
    monkeypatch.setattr(
        "drccp_ir.pyomo.solving.converted", lambda _: replace(right, problem=edited(problem, **{spoil: changes[spoil]}))
    )
    result = drp.solve(m)
    assert (result.status, result.stop_reason, m.x.value, m.demand._value) == (
        "unknown",
        "internal_error",
        None,
        pyo.Param.NoValue,
    )


def test_samples_that_no_row_uses_are_told():
    x = cp.Variable()
    with pytest.warns(dr.InputWarning, match="samples of spare, but none of its rows"):
        drx.convert(
            cp.Problem(
                cp.Minimize(x), [served(x, cp.Parameter(value=5.0), samples={cp.Parameter(name="spare"): LADDER})]
            )
        )
    m = stock()
    m.enough.deactivate()
    with pytest.warns(dr.InputWarning, match="served has no active row"):
        drp.convert(m)
    m.del_component(m.enough)
    m.enough = pyo.Constraint(expr=m.x >= 5)
    with pytest.raises(dr.DrccpError, match="served was deleted or replaced"):
        drp.convert(m)
    with pytest.raises(dr.DrccpError, match="sample 0 is -1, outside its domain"):
        stock(LADDER - 2)


@pytest.mark.parametrize("options", [{}, {"time_limit": 0, "start": [LEAST + 1e-5]}])
def test_load_from_loads_the_point_and_no_old_dual_stays(options):
    m = made(stock(), dual=pyo.Suffix(direction=pyo.Suffix.IMPORT))
    m.dual[m.enough] = 1.0
    results = pyo.SolverFactory("drccp").solve(m, load_solutions=False, options=options)
    assert m.x.value is None
    m.solutions.load_from(results)
    assert m.x.value == pytest.approx(LEAST, rel=1e-4) and not m.dual
    m.dual[m.enough] = 1.0
    assert drp.solve(m).status == "optimal" and not m.dual


# ---- Labels and starts ----

TABLE = pd.DataFrame(np.random.default_rng(0).normal([30, 50], [1, 8], (20, 2)), columns=["north", "south"])
BACK = TABLE.columns[::-1]


def test_the_languages_match_labelled_data_by_its_labels():
    def solved(samples, scale):
        m = pyo.ConcreteModel()
        m.x, m.d = pyo.Var(list(TABLE)), pyo.Param(list(TABLE), mutable=True)
        m.cost, m.rows = (
            pyo.Objective(expr=3 * m.x["north"] + m.x["south"]),
            pyo.Constraint(TABLE.columns, rule=lambda m, at: m.x[at] >= m.d[at]),
        )
        drp.add_chance(m, "all", m.rows, samples=[(m.d, samples)], scale=scale, epsilon=0.1, radius=0.1)
        return drp.solve(m).objective

    days = [day[BACK] if at % 2 else day for at, day in TABLE.iterrows()]
    assert solved(days, TABLE.std()[BACK]) == pytest.approx(solved(TABLE.to_numpy(), TABLE.std().to_numpy()))


@pytest.mark.parametrize(
    "state",
    [
        lambda: dr.Problem(TABLE.mean(), chance=dr.ChanceConstraint(coefficients=TABLE[BACK], **RISK)),
        lambda: dr.Problem(TABLE.mean(), bounds=(0, TABLE.max()[BACK])),
        lambda: dr.Problem(TABLE.mean(), quadratic=TABLE[BACK].cov()),
        lambda: dr.Problem(TABLE.mean(), constraints=(TABLE[BACK], 0, 1)),
        lambda: dr.solve(dr.Problem(TABLE.mean()), start=TABLE.max()[BACK]),
        lambda: dr.ChanceConstraint(coefficients=TABLE, scale=TABLE.std()[BACK], **RISK),
        lambda: dr.ChanceConstraint(coefficients=[TABLE.iloc[0], TABLE.iloc[1][BACK]], **RISK),
        lambda: dr.ChanceConstraint(constants=TABLE, B=np.eye(2), b=TABLE.max()[BACK], **RISK),
        lambda: dr.ChanceConstraint.affine(TABLE, a=TABLE.mean()[BACK], B=[1], **RISK),
        lambda: dr.ChanceConstraint(coefficients=TABLE, **RISK).replace(coefficients=TABLE[BACK]),
        lambda: dr.ChanceConstraint(coefficients=TABLE, **RISK).violation(TABLE.mean()[BACK]),
    ],
)
def test_arrays_refuse_the_same_labels_in_another_order(state):
    with pytest.raises(dr.DrccpError, match="in another order: 'south', 'north' against 'north', 'south'"):
        state()


@pytest.mark.parametrize(
    ("start", "words"), [(9.2, "fails served under the method 'cvar'"), (-1, "x = -1 is outside"), (12, "")]
)
def test_a_start_that_is_not_used_is_told(start, words):
    message = drp.solve(stock(), "cvar", start=[start]).message
    assert words in message and ("start" in message) == bool(words)
