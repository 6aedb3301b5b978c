% A tiny choice, which the short search makes faster than any solver is told of a shot.
% repeat: 30
door(1..3).
{ go(X) : door(X) } = 1.
:- go(X), locked(X).
#show go/1.
%> locked(1).
%> {"remove": ["locked(1)"], "add": ["locked(2)"]}
%> {"remove": ["locked(2)"], "add": ["locked(3)"]}
%> {"remove": ["locked(3)"], "add": ["locked(1)"]}
