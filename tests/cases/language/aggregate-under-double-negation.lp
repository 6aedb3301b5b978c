% Under `not not`, an aggregate may rest on the head of its own rule.
t :- b(X), not not X != #count { X : t } > 0.
q(3) :- not not -1 < #max { X : q(X) } > 1.
{ s; r(X) } :- c(X), not not X <= { s }.
%> b(2).
%> c(1).
