{ use(X,Y) } :- arc(X,Y).
#edge (X,Y) : use(X,Y).
#edge (X,Y) : forced(X,Y).
%> arc(1,2). arc(2,1).
%> arc(1,2). forced(2,1).
%> forced(1,2). forced(2,1).
