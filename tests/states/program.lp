busy(X) :- w(X), not -ok(X).
twice(X) :- busy(X) at least 2 in [3].
seen(X,T) :- e(X) at T in [4 sec].
late(X) :- v(X).
