"""The certain part on the solver, for as long as the chance constraints do not get in its way."""

from drccp_ir.arrays import Array
from drccp_ir.backend.contract import Verdict
from drccp_ir.passes.formulations.expected_loss import base_program
from drccp_ir.search.points.descent import polish
from drccp_ir.search.state.clock import OutOfTime
from drccp_ir.search.state.search import Search
from drccp_ir.search.subproblems.integer_programs import Task, solve_integer_program
from drccp_ir.search.subproblems.lp import Lp
from drccp_ir.tolerances import ON_BOUNDARY

_MOST_UNSAFE = 3  # of the solver's points in a row; its first ones are often far from where it ends


def solve_certain_part(search: Search) -> None:
    """This is a relaxation, so its bound holds. Where its optimum is safe, that is the answer."""
    instance, ledger, unsafe = search.instance, search.ledger, 0
    program = base_program(instance)

    def is_safe(point: Array) -> bool:
        x = point[: len(instance.cost)]
        return all(instance.requirements[index].contains(x, ON_BOUNDARY) for index in instance.requirements_in_doubt(x))

    def on_point(point: Array) -> None:
        nonlocal unsafe
        unsafe = 0 if is_safe(point) else unsafe + 1
        if not unsafe and ledger.offer(point) is None:
            polish(search, point)

    if instance.requirements:
        relaxed = Lp(search, program).solve()
        ledger.raise_bound(relaxed.bound if relaxed.point is not None else ledger.bound)
        if relaxed.point is None or not is_safe(relaxed.point):
            return
    task = Task(on_point, ledger.raise_bound_below_cutoff, wants_points=True, gives_up=lambda: unsafe >= _MOST_UNSAFE)
    outcome = solve_integer_program(search, program, task)
    if outcome.point is not None:
        on_point(outcome.point)
    if outcome.verdict != Verdict.UNBOUNDED:
        ledger.raise_bound_below_cutoff(outcome.bound)
    if outcome.verdict == Verdict.STOPPED and unsafe < _MOST_UNSAFE and not ledger.closed:
        raise OutOfTime
