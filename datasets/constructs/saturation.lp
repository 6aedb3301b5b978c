% Head cycles: some choice of the first ten bits satisfies a formula whatever the other ten are.
bit(1..20). term(1..90).
asks(T,1 + (T*K*K + T/K + 7*K) \ 20,(T*T/K) \ 2) :- term(T), K = 1..4.
is(B,0); is(B,1) :- bit(B).
all :- term(T), is(B,V) : asks(T,B,V).
is(B,0..1) :- all, bit(B), B > 10.
:- not all.
