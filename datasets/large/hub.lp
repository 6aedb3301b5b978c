% Settled: a join in which one key has nearly all of the matches.
link(0,1..4000).
link(X,X+1) :- X = 1..50000.
meet(X,Y) :- link(K,X), link(K,Y), (X*Y) \ 13 = 1.
known(X,N) :- link(0,X), N = #count { Y : meet(X,Y) }.
#show. #show N : known(1,N).
