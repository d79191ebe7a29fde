\ The tables in this folder are synthetic.
Minimize
 shares: a + b
Subject To
 worth: [ Close(AAA) * a + Close(BBB) * b ] >= 1000
End
