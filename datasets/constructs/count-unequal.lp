% Counts under `!=` and under negation.
cell(1..7,1..7). line(1..7).
{ on(X,Y) } :- cell(X,Y).
:- line(X), #count { Y : on(X,Y) } != 1 + X \ 3.
:- line(Y), not 2 <= #count { X : on(X,Y) } <= 3.
:- on(X,Y), on(X+1,Y+1).
