% Which masts interfere depends on the weather, and the same few kinds of weather keep returning.
% Once each has been seen, retention leaves the joins nothing to do.
% Input: mast/1, reaches(Weather,Mast,Place), weather/1.

1 { band(M,1..5) } 1 :- mast(M).
:- weather(W), reaches(W,A,P), reaches(W,B,P), A < B, band(A,F), band(B,F).

#show band/2.
