% A negated chain is one element, however many of its links fail.
p(N) :- N = { not 2 < 1 < 0 }.
q(N) :- N = { not X < 0 < -Y : c(X), c(Y), X <= Y }.
r(N) :- N = { not 3 < (0;1) < -Y : c(Y); not (3..4) < 0 < 1; not 1 < 2 < 3 }.
%> c(1).
%> c(1). c(2).
