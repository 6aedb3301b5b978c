% A recursive sum: who controls whom.
firm(1..14).
stake(A,B,10 + (A*7 + B*B) \ 25) :- firm(A), firm(B), A != B, (A+2*B) \ 3 > 0.
{ buys(A) } :- firm(A).
owns(A) :- buys(A).
owns(B) :- firm(B), #sum { S,A : owns(A), stake(A,B,S) } > 50.
:- firm(A), not owns(A).
:~ buys(A). [1,A]
