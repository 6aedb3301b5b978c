% In a choice with one element and no guard, X is global: the count is of that one X.
{ u(X) : c(X) } :- #count { X : b(X) } >= 1.
{ v(X) : c(X) } 9 :- #count { X : b(X) } >= 1.
% In a conditional literal it stays local.
{ w(X) : c(X) } :- never : b(X).
%> c(1). b(2).
%> c(1). b(1).
