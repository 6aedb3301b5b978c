% Hundreds of colourings that share nothing, of which a shot changes one.
% repeat: 40
house(1..300). room(1..30). colour(1..3).
{ paint(H,R,C) : colour(C) } = 1 :- house(H), room(R).
:- paint(H,R,C), paint(H,R+1,C).
:- paint(H,1,C), banned(H,C).
#show.
%> banned(1,1).
%> banned(2,1).
%> banned(3,2).
