% Sums with weights of both signs, between two bounds.
item(1..24). scale(1..3).
weight(I,S,(I*I*S + 7*I) \ 41 - 20) :- item(I), scale(S).
{ take(I) } :- item(I).
:- scale(S), not 30*S-1 <= #sum { W,I : take(I), weight(I,S,W) } <= 30*S.
