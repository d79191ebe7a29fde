"""Loss: a convex scalar of a CVXPY problem, whose value is a worst case."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from drccp_ir.cvxpy.copies import Columns, Randomness
from drccp_ir.cvxpy.maxima import Expander
from drccp_ir.cvxpy.samples import checked_data, entries_of
from drccp_ir.cvxpy.terms import dense
from drccp_ir.errors import InputError
from drccp_ir.model.losses import LossSettings, loss_settings
from drccp_ir.model.parameters import matched_scale
from drccp_ir.model.symbolic import Sampled, label_of, loss_from


class Loss(Atom):
    """The mean of a cost, or of its worst outcomes, under the worst distribution within ``radius`` of the samples.

    It may stand in the objective and in certain inequalities, wherever more of it is worse. Solve that problem with
    ``drccp_ir.cvxpy.solve``. Its ``value`` is the worst case at the variables' values.

    Args:
        cost: a scalar. It is a sum, with non-negative factors, of pieces that are affine in the variables and in the
            random parameters, and of their maximum, max, pos, neg, abs, norm1 and norm_inf.
        samples: as for Chance.
        radius: in the samples' units; 0 gives the plain sample value.
        norm: the metric on samples: 1, 2, numpy.inf or any p >= 1.
        scale: as for Chance.
        weights: (N,) non-negative weights of the samples, which are divided by their sum. None makes them equal.
        tail: the share of the worst outcomes to take the mean of: 0.05 is a CVaR, and 1 the plain mean.
        support: (lower, upper), each None, a scalar or one value for each random entry, in the order of ``scale``.
        name: a label for results and messages.

    Raises:
        DrccpError: the cost is no scalar, an argument is out of range, or the samples do not fit their parameter.
    """

    holds_own_samples = True  # so its random parameters are not those of the expression around it

    def __init__(
        self,
        cost: Any,
        *,
        samples: Any,
        radius: float,
        norm: float = 2,
        scale: Any = None,
        weights: Any = None,
        tail: float = 1.0,
        support: Any = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(cost, cp.Expression) or cost.size != 1:
            raise InputError(f"cost must be a scalar expression of CVXPY's; sum it. Got {cost!s:.80}")
        self.data = checked_data(samples, scale, weights)
        if isinstance(support, tuple | list):
            support = [matched_scale(side, list(map(entries_of, self.data.random))) for side in support]
        self.settings = loss_settings(radius, norm, tail, support, name)
        self.has_states = False
        self._known: tuple[bytes, float] | None = None
        super().__init__(cost)

    def stated(self, columns: Columns, random: Randomness) -> tuple[Sampled, LossSettings]:
        """Its pieces, for the conversion."""
        random.require_own(self.data, self.args[0], "loss")
        pieces, terms = Expander(columns, random, self.args[0], None).pieces(self.args[0])
        return random.sampled(label_of("loss", self.settings.name), pieces, self.data), replace(
            self.settings, terms=terms
        )

    def remember(self, value: float | None) -> None:
        """Its value while the variables and the certain parameters keep theirs."""
        key = self._key()
        self._known = None if value is None or key is None else (key, value)

    def _key(self) -> bytes | None:
        values = [leaf.value for leaf in (*self.variables(), *self.parameters())]
        return (
            None
            if any(each is None for each in values)
            else b"".join(np.array(dense(each), float).tobytes() for each in values)
        )

    def _value_impl(self) -> Any:
        if (key := self._key()) is None:
            return None
        if self._known is not None and self._known[0] == key:
            return np.float64(self._known[1])
        if self.has_states:  # only the whole problem says what they are
            return None
        columns = Columns(self.variables())
        part, settings = self.stated(columns, Randomness([self.data]))
        x = np.concatenate([*(dense(each.value).ravel() for each in columns.variables), [0.0]])  # never empty
        return np.float64(loss_from(part, len(x), settings)[0].worst_case(x))

    @property
    def value(self) -> Any:
        """The worst case at the variables' values, or None."""
        return self._value_impl()

    def parameters(self) -> list[Any]:
        """The certain parameters. The random ones need no value."""
        random = {parameter.id for parameter in self.data.random}
        return [parameter for parameter in self.args[0].parameters() if parameter.id not in random]

    def name(self) -> str:
        """As text."""
        return self.settings.name or f"worst_case({self.args[0]})"

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            "this problem has a loss, which CVXPY cannot solve or transform by itself. Use "
            "drccp_ir.cvxpy.solve(problem)."
        )

    def _yes(self, *_: Any, **__: Any) -> bool:
        return True

    def _no(self, *_: Any, **__: Any) -> bool:
        return False

    def _scalar(self) -> tuple[int, ...]:
        return ()

    def _either_sign(self) -> tuple[bool, bool]:
        return False, False

    # What CVXPY asks of an atom.
    is_convex = is_atom_convex = _yes
    is_concave = is_atom_concave = is_constant = is_incr = is_decr = _no
    shape_from_args, sign_from_args = _scalar, _either_sign
    copy = numeric = graph_implementation = _grad = _refuse


def losses_in(problem: Any) -> list[Loss]:
    """In the order in which they stand in the objective and the constraints."""
    found: dict[int, Loss] = {}
    seen, waiting = set[int](), [*reversed(problem.constraints), problem.objective]
    while waiting:
        if id(node := waiting.pop()) not in seen:
            seen.add(id(node))
            if isinstance(node, Loss):
                found[id(node)] = node
            waiting += reversed(getattr(node, "args", ()))  # partial_optimize keeps plain lists among them
    return list(found.values())
