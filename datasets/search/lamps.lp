% A hard search without costs, in a program with a disjunction and many equivalent atoms.
lamp(1..230). test(1..970). leg(1..3).
wire(T,(T*T*(7+L*L)+T*L*131+L*17)\10007\230+1,(T*T*L+T*31)\101\2) :- test(T), leg(L).
on(X) | off(X) :- lamp(X).
relay(T,X,0) :- wire(T,X,1), on(X).
relay(T,X,0) :- wire(T,X,0), off(X).
relay(T,X,K+1) :- relay(T,X,K), K < 12.
passed(T) :- relay(T,X,12).
:- test(T), not passed(T).
#show.
