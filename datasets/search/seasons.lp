% One region that falls into many small optimisation problems, all of which change in every shot.
% repeat: 30
field(1..60). crop(1..5).
farming :- not resting.
resting :- not farming, drought.
{ sow(F,C) : crop(C) } = 2 :- field(F), farming.
:- sow(F,C), sow(F,C+1).
:~ sow(F,C), season(S). [1 + (F*C*7 + S*C*5)\11,F,C]
#show sow/2.
%> season(1).
%> {"remove": ["season(1)"], "add": ["season(2)"]}
%> {"remove": ["season(2)"], "add": ["season(3)"]}
%> {"remove": ["season(3)"], "add": ["season(1)"]}
