% The members of the negated aggregates are possible only once their own heads are.
t(0) :- a, not #max { X : t(X) } < 2.
t(X+1) :- t(X), X < 2.
u(0) :- b, not not #count { X : u(X) } >= 2.
u(X+1) :- u(X), X < 2.
%> a.
%> b.
%> a. b.
