% Every shot colours a floor that has never been seen, so all its rules are new.
room(1..150). colour(1..4).
next(R,R+1) :- room(R), room(R+1).
next(R,R*7\150+1) :- room(R), R*7\150+1 != R.
{ paint(F,R,C) : colour(C) } = 1 :- floor(F), room(R).
:- paint(F,R,C), paint(F,S,C), next(R,S).
#show.
%> floor(1).
%> floor(2).
%> floor(3).
%> floor(4).
%> floor(5).
%> floor(6).
%> floor(7).
%> floor(8).
%> floor(9).
%> floor(10).
%> floor(11).
%> floor(12).
%> floor(13).
%> floor(14).
%> floor(15).
%> floor(16).
%> floor(17).
%> floor(18).
%> floor(19).
%> floor(20).
%> floor(21).
%> floor(22).
%> floor(23).
%> floor(24).
%> floor(25).
%> floor(26).
%> floor(27).
%> floor(28).
%> floor(29).
%> floor(30).
%> floor(31).
%> floor(32).
%> floor(33).
%> floor(34).
%> floor(35).
%> floor(36).
%> floor(37).
%> floor(38).
%> floor(39).
%> floor(40).
%> floor(41).
