% Guesses by double negation, and a loop that reaches every node.
node(1..16).
edge(X,Y) :- node(X), node(Y), X != Y, (X*X + 3*Y + X*Y) \ 17 < 5.
goes(X,Y) :- edge(X,Y), not not goes(X,Y).
:- node(X), 2 { goes(X,Y) }.
:- node(Y), 2 { goes(X,Y) }.
seen(Y) :- goes(1,Y).
seen(Y) :- seen(X), goes(X,Y).
:- node(X), not seen(X).
