"""The arguments that the commands share, and the exit codes."""

from enum import IntEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Exit(IntEnum):
    SUCCESS = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    NO_ANSWER = 4
    UNBOUNDED = 5
    INTERRUPTED = 130


Model = Annotated[Path, Argument(help="An .lp or .mps file, optionally .gz.", metavar="MODEL", show_default=False)]
Samples = Annotated[
    list[Path],
    Argument(
        help="CSV, TSV, xlsx or Parquet tables, or - for standard input, with one sample per line. A column is "
        "headed with a variable that stands for a random quantity, or row:variable, or row:rhs. "
        "The rows of each table form one joint chance constraint.",
        metavar="SAMPLES",
        show_default=False,
    ),
]
Epsilon = Annotated[
    float | None, Option(help="The allowed probability of violation, such as 0.05.", show_default=False)
]
Radius = Annotated[float | None, Option(help="The Wasserstein radius, in the samples' units.", show_default=False)]
Weights = Annotated[str | None, Option(help="This column of each table holds the samples' weights.", metavar="COLUMN")]
States = Annotated[
    list[str] | None,
    Option(help="Variables that the equalities determine; * and ? are wild. May be repeated.", metavar="PATTERN"),
]
Loss = Annotated[
    list[str] | None,
    Option(help="Variables that are the terms of losses; * and ? are wild. May be repeated.", metavar="PATTERN"),
]
Tail = Annotated[float, Option(help="For losses: take the mean of this worst share of outcomes.")]
Support = Annotated[bool, Option("--support", help="For losses: the random quantities stay within their bounds.")]
Seed = Annotated[int, Option(help="For shuffling the samples.")]
Forward = Annotated[bool, Option("--forward", help="The lines are in time order: test only on later ones.")]
Norm = Annotated[float, Option(help="The metric on samples: 1, 2, inf or any p >= 1.")]
Individual = Annotated[bool, Option("--individual", help="One chance constraint for each row.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, '.' or ',', if a table does not show it.")]
Scale = Annotated[str | None, Option(help="std measures each column, and the radius, in standard deviations.")]
Sheet = Annotated[str | None, Option(help="The sheet to read from a workbook.")]
Ignore = Annotated[
    list[str] | None, Option(help="Leave out these columns; * and ? are wild. May be repeated.", metavar="PATTERN")
]
Column = Annotated[
    list[str] | None,
    Option("--column", help="Say what a column means, as in GHI=load. May be repeated.", metavar="HEADER=TARGET"),
]
Long = Annotated[
    str | None, Option(help="The columns of a table with one value on each line.", metavar="SAMPLE,NAME,VALUE")
]
Missing = Annotated[
    list[str] | None, Option(help="Leave out each sample that has this value. May be repeated.", metavar="VALUE")
]
AllLines = Annotated[bool, Option("--all-lines", help="Take every line as a sample, even one that looks like a total.")]
MaxBytes = Annotated[int, Option(help="Refuse a file that is larger than this when uncompressed.")]
MaxNonzeros = Annotated[int, Option(help="Refuse a model that would be larger than this.")]
Method = Annotated[str, Option(help="exact, bigm, epi, cvar, robust, iccp or var.")]
Alpha = Annotated[float | None, Option(help="For iccp; the default takes the best of all.")]
Solver = Annotated[str, Option(help="auto, cbc, highs, scip, clarabel or gurobi.")]
Gap = Annotated[float, Option(help="The relative gap at which a point counts as optimal.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
