% A recursion without a join, whose rows move between rounds and must not hold each other up.
n(X+1) :- n(X), X < 5.
n(X-2) :- n(X), X > 3.
{ pick(X) } :- n(X), X < 3.
%> n(0).
%> n(0). n(3).
%> n(4).
%>
%> n(9).
