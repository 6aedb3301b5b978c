% A boat plans five strokes to pass as many buoys as it can. Every fact changes in every shot and
% values seldom recur, so nothing carries over: the worst case for an incremental engine.
% Input: boat(X), stroke(Length), buoy(Id,X,Speed).

tick(0..4).
1 { row(T,-1..1) } 1 :- tick(T).

at(0,X)       :- boat(X).
at(T+1,X+D*L) :- at(T,X), row(T,D), stroke(L).
passed(B)     :- at(T,X), tick(T), buoy(B,Y,S), |X-Y-T*S| <= 20.

:~ buoy(B,_,_), not passed(B). [1@2,B]
:~ row(T,D), D != 0. [1@1,T]

#show row/2.
