% A kept solver still has the alternative of a condition that no longer holds.
u(X) : c(X) | w :- go.
%> go. c(1). c(2).
%> go. c(1).
%> go. c(2).
%> go.
