lo(X) :- X = #min { Y : v(Y) }.
hi(X) :- X = #max { Y : v(Y) }.
{ g(X) : v(X) }.
top :- #min { Y : g(Y) } = #sup.
few(K) :- k(K), #count { Y : v(Y), Y > K } < 1.
:- g(K), #count { Y : w(K,Y) } > 1.
%> k(1).
%> v(1..2). k(1..2). w(1,a;1,b).
%> v(2). w(2,a).
