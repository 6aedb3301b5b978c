% One of many floors is coloured at a time. All are retained, so most of the OPT is not live.
% repeat: 20
room(1..150). colour(1..4).
next(R,R+1) :- room(R), room(R+1).
next(R,R*7\150+1) :- room(R), R*7\150+1 != R.
{ paint(F,R,C) : colour(C) } = 1 :- floor(F), room(R).
:- paint(F,R,C), paint(F,S,C), next(R,S).
#show.
%> floor(1).
%> {"remove": ["floor(1)"], "add": ["floor(2)"]}
%> {"remove": ["floor(2)"], "add": ["floor(3)"]}
%> {"remove": ["floor(3)"], "add": ["floor(4)"]}
%> {"remove": ["floor(4)"], "add": ["floor(5)"]}
%> {"remove": ["floor(5)"], "add": ["floor(6)"]}
%> {"remove": ["floor(6)"], "add": ["floor(7)"]}
%> {"remove": ["floor(7)"], "add": ["floor(8)"]}
%> {"remove": ["floor(8)"], "add": ["floor(9)"]}
%> {"remove": ["floor(9)"], "add": ["floor(10)"]}
%> {"remove": ["floor(10)"], "add": ["floor(11)"]}
%> {"remove": ["floor(11)"], "add": ["floor(12)"]}
%> {"remove": ["floor(12)"], "add": ["floor(13)"]}
%> {"remove": ["floor(13)"], "add": ["floor(14)"]}
%> {"remove": ["floor(14)"], "add": ["floor(15)"]}
%> {"remove": ["floor(15)"], "add": ["floor(16)"]}
%> {"remove": ["floor(16)"], "add": ["floor(17)"]}
%> {"remove": ["floor(17)"], "add": ["floor(18)"]}
%> {"remove": ["floor(18)"], "add": ["floor(19)"]}
%> {"remove": ["floor(19)"], "add": ["floor(20)"]}
%> {"remove": ["floor(20)"], "add": ["floor(21)"]}
%> {"remove": ["floor(21)"], "add": ["floor(22)"]}
%> {"remove": ["floor(22)"], "add": ["floor(23)"]}
%> {"remove": ["floor(23)"], "add": ["floor(24)"]}
%> {"remove": ["floor(24)"], "add": ["floor(1)"]}
