% Most workers have a task that suits them. Cores prove the optimum at once, and branch-and-bound does not.
task(1..25).
{ does(W,T) : task(T) } = 1 :- worker(W).
:- task(T), #count { W : does(W,T) } > 1.
:~ does(W,T). [1 + (W*7 + T*13)\10,W]
#show does/2.
%> worker(1..25).
%> {"remove": ["worker(1)"]}
%> {"remove": ["worker(2)"], "add": ["worker(1)"]}
%> {"remove": ["worker(3)"], "add": ["worker(2)"]}
%> {"remove": ["worker(4)"], "add": ["worker(3)"]}
%> {"remove": ["worker(5)"], "add": ["worker(4)"]}
%> {"remove": ["worker(6)"], "add": ["worker(5)"]}
%> {"remove": ["worker(7)"], "add": ["worker(6)"]}
%> {"remove": ["worker(8)"], "add": ["worker(7)"]}
%> {"remove": ["worker(9)"], "add": ["worker(8)"]}
%> {"remove": ["worker(10)"], "add": ["worker(9)"]}
%> {"remove": ["worker(11)"], "add": ["worker(10)"]}
%> {"remove": ["worker(12)"], "add": ["worker(11)"]}
