#external on. [true]
#external any(X) : item(X). [free]
#external derived. [true]
derived :- go, any(1).
%> item(1).
%> item(1..2). go.
%> any(3).
