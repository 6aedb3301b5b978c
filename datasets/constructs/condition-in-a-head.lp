% A disjunction over the instances of a condition.
node(1..40). colour(1..4).
edge(X,Y) :- node(X), node(Y), X < Y, (X*X + 3*Y*Y + X*Y) \ 11 < 2.
paint(X,C) : colour(C) :- node(X).
:- edge(X,Y), paint(X,C), paint(Y,C).
