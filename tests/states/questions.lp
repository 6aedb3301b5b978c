{ a(1) } = 1.
b :- a(X), f in [2], #count { Y : a(Y) } = X, a(Y) : a(Y); not c.
c :- g.
:- b, stop.
