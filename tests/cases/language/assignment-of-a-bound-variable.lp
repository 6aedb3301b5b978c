% The guard is a test here, although it has the form of an assignment.
same(X) :- c(X), X = #count { Y : d(Y), not e(Y) }.
pair(X,Y) :- X = #count { Z : d(Z) } = Y, c(Y).
%> c(1). c((1,2)). d(1).
%> c(2). d(1..3). e(1).
%> c(0).
