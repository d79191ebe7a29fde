"""One turn of one strategy, which a failure of its own does not carry beyond."""

import traceback

from drccp_ir.errors import DrccpError, SolverFailure
from drccp_ir.search.plan import Strategy
from drccp_ir.search.state.clock import OutOfTime
from drccp_ir.search.state.events import Crashed, Ended, Started
from drccp_ir.search.state.ledger import FalseBound
from drccp_ir.search.state.search import Search


def run_strategy(search: Search, strategy: Strategy, seconds: float, share: float, failures: list[DrccpError]) -> bool:
    """Returns whether it ended before its share of the time did."""
    ledger = search.ledger
    search.clock.remaining()
    ledger.strategy = strategy.name
    ledger.report(Started(strategy.name))
    try:
        with search.clock.at_most(seconds, share) as allowance:
            strategy.run(search)
        return not allowance.ran_out
    except (OutOfTime, FalseBound, MemoryError):
        raise
    except SolverFailure as failure:
        failures.append(failure)
    except DrccpError:
        raise
    except Exception:
        ledger.report(Crashed(strategy.name, traceback.format_exc()))
    finally:
        ledger.report(Ended(strategy.name))
    search.cache.clear()  # an LP may have been left half changed
    return True
