% Complete a placement of queens. Shots state queens as facts of the predicate that is guessed.
% Input: line/1, queen/2.

1 { queen(R,C) : line(C) } 1 :- line(R).
:- queen(R,C), queen(S,C), R < S.
:- queen(R,C), queen(S,D), R < S, R-C = S-D.
:- queen(R,C), queen(S,D), R < S, R+C = S+D.

#show queen/2.
