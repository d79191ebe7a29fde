\ The tables in this folder are synthetic.
Minimize
 cost: 40 bought + 90 backup
Subject To
 demand: bought - load >= 0
 roof: backup + 2 sun >= 15
End
