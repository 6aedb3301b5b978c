% Open: a plan over function terms, which the joins build, take apart and compare.
node(n(1..600)). time(1..60).
edge(n(X),n((X*K) \ 600 + 1)) :- node(n(X)), K = (3;7;11).
{ use(e(A,B),T) } :- edge(A,B), time(T).
holds(at(n(1)),0).
holds(at(B),T) :- use(e(A,B),T), holds(at(A),T-1).
holds(F,T) :- holds(F,T-1), time(T), not gone(F,T).
gone(at(A),T) :- use(e(A,_),T).
:- use(e(A,B),T), use(e(C,D),T), A < C, A = n(X), C = n(Y), Y-X < 3.
#show.
