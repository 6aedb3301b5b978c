% Radios that interfere need different channels, and interference comes and goes.
% Input: radio/1, interferes/2.

tuned(R,1) | tuned(R,2) | tuned(R,3) | tuned(R,4) :- radio(R).
:- interferes(A,B), tuned(A,C), tuned(B,C).

#show tuned/2.
