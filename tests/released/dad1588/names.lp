\ drccp-ir: method exact, exact
\ name end_grain = "end grain"
\ name pine_1_2_ = "pine[1,2]"
Minimize
 objective: + 1.0 oak + 1.0 end_grain + 1.0 pine_1_2_
Subject To
 _none: 0.0 oak >= 0.0
Bounds
End
