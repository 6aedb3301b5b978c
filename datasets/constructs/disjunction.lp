% Disjunctions without head cycles.
node(1..45).
edge(X,Y) :- node(X), node(Y), X < Y, (X*X + 5*Y + X*Y) \ 13 < 2.
red(X); green(X); blue(X) :- node(X).
:- edge(X,Y), red(X), red(Y).
:- edge(X,Y), green(X), green(Y).
:- edge(X,Y), blue(X), blue(Y).
