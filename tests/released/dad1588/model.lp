Minimize
 cost: 4 oak + 5 end_grain + 3 pine(1,2) + [ 0.2 oak^2 ] / 2
Subject To
 stock: oak + end_grain - orders >= 0
 saw: 5 oak + 6 pine(1,2) >= 15
 yard: [ oak^2 + end_grain^2 ] <= 100
Bounds
 pine(1,2) <= 2
End
