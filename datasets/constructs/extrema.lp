% The least and the greatest value, assigned.
task(1..7). time(1..20).
{ at(J,T) : time(T) } = 1 :- task(J).
:- at(J,T), at(K,U), J < K, |T-U| < 1 + (J+K) \ 3.
first(T) :- T = #min { U : at(_,U) }.
last(T) :- T = #max { U : at(_,U) }.
:~ first(T), last(U). [U-T]
