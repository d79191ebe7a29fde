"""The README's figures, taken from the tables of docs/benchmarks.md."""

import re


def _cell(page: str, name: str, leading: list[str], column: int) -> str:
    """From the line of the named table that begins with these cells."""
    text = re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", page, re.DOTALL)[1]
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    (line,) = [line for line in lines if line[: len(leading)] == leading]
    return line[column].replace("**", "")


# The work, the peer, and where the figures stand: the table, its line's first cells, our column and the peer's.
_LINES = (
    (
        "a certified stock plan from 1,000 samples: safe trials; regret; time",
        "cross-validating the radius",
        ("certified", ["stock, 10 demands"], 2, 3),
    ),
    (
        "proving the paper's knapsack on CBC, 100 samples, three seeds",
        "the paper's model on Gurobi, its cone linearised",
        ("knapsack_proof", ["0.05"], 2, 3),
    ),
    (
        "proving lot sizing, 500 samples, two seeds",
        "our own compiled model on HiGHS",
        ("right_hand_applications", ["lot sizing"], 1, 2),
    ),
    (
        "a worst-case mean and CVaR portfolio, 10,000 samples, one seed",
        "by hand in CVXPY, on Clarabel",
        ("losses", ["portfolio", "10,000"], 2, 3),
    ),
    (
        "**our widest gap**: 20 stocks, 1,000 real days, 20 s on one core",
        "our own compiled model on SCIP",
        ("gaps", ["20 stocks, real returns"], 3, 4),
    ),
)


def headlines(page: str) -> str:
    lines = ["| work | `drccp-ir` | peer | its result |", "|---|---|---|---|"]
    for work, peer, (name, leading, *columns) in _LINES:
        ours, theirs = (_cell(page, name, leading, column) for column in columns)
        lines.append(f"| {work} | {ours} | {peer} | {theirs} |")
    return "\n".join(lines)
