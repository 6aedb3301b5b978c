% An undefined operation drops the instance; inside an element, only that element.
p(1/X) | q :- r(X).
{ s(1/X); t } :- r(X).
a :- p(1/X) : r(X).
b :- #count { 1/X : r(X) } = 0.
{ c } < 2/X :- r(X).
%> r(0).
%> r(1).
%> r(0..1). r(word).
