"""The five sets of Example 1 in Xie's paper, with the data corrected: P[ξ₁ ≤ x₁ and ξ₂ ≤ x₂] ≥ 1/3.

Usage: python examples/five_sets.py [picture.png]
"""

import sys
import warnings

import numpy as np

import drccp_ir as dr

warnings.simplefilter("ignore", dr.InputWarning)  # ε = 2/3 is meant
chance = dr.ChanceConstraint(constants=[[1, 3], [3, 1], [2, 2]], B=np.eye(2), epsilon=2 / 3, radius=np.sqrt(2) / 6)
path = sys.argv[1] if len(sys.argv) > 1 else "five-sets.png"
dr.plot_sets(chance, lower=(1, 1), upper=(4.5, 4.5)).savefig(path, dpi=110)
print(f"Wrote {path}")
