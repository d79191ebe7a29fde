Maximize
 profit: 4 oak + 5 end_grain + 3 pine(1,2)
Subject To
 saw: 5 oak + 6 end_grain + 4 pine(1,2) <= 15
 demand: oak + pine(1,2) >= 0.5
Bounds
 oak <= 1
 end_grain <= 1
 pine(1,2) <= 2
End
