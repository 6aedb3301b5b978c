% An ordering problem with a cost. A kept solver searches far longer than a fresh one.
% repeat: 5
guest(1..13).
wish(A,B) :- guest(A), guest(B), A != B, (A*A*37+B*B*B*11+A*B*5)\23 < 10, present(A), present(B).
{ before(A,B) } :- guest(A), guest(B), A < B.
before(B,A) :- guest(A), guest(B), A < B, not before(A,B).
:- before(A,B), before(B,C), before(C,A).
:~ wish(A,B), not before(A,B). [1,A,B]
#show.
%> present(1..13).
%> {"remove": ["present(3)"], "add": []}
%> {"remove": ["present(7)"], "add": ["present(3)"]}
%> {"remove": ["present(1)"], "add": ["present(7)"]}
%> {"remove": ["present(9)"], "add": ["present(1)"]}
%> {"remove": ["present(5)"], "add": ["present(9)"]}
%> {"remove": ["present(11)"], "add": ["present(5)"]}
%> {"remove": ["present(2)"], "add": ["present(11)"]}
%> {"remove": ["present(8)"], "add": ["present(2)"]}
%> {"remove": ["present(4)"], "add": ["present(8)"]}
%> {"remove": ["present(10)"], "add": ["present(4)"]}
