% The literal is recursive, and its condition is guessed.
step(1..5). tool(1..6). case(0..15).
has(T,C) :- T = 1..4, case(C), C / 2**(T-1) \ 2 = 1.
{ takes(S,T) : tool(T) } 3 :- step(S).
{ makes(S,5..6) } = 1 :- step(S).
runs(S,C) :- step(S), case(C), has(T,C) : takes(S,T).
has(T,C) :- runs(S,C), makes(S,T).
rich(C) :- case(C), 2 { has(1..4,C) }.
:- rich(C), not has(6,C).
:- case(C), not rich(C), has(6,C).
