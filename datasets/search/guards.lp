% Brave consequences of the optimal answers.
% flags: -e brave
n(1..60).
{ guard(X) } :- n(X).
:- n(X), n(X+1), not guard(X), not guard(X+1).
:~ guard(X). [1,X]
#show guard/1.
