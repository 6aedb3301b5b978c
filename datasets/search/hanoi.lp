% A plan that is searched for step by step. What the solver learns at one horizon serves at the next.
#include <incmode>.
disk(1..5). peg(1..3).
on(D,1,0) :- disk(D).

#program step(t).
{ move(D,P,t) : disk(D), peg(P) } = 1.
moved(D,t) :- move(D,_,t).
covered(D,P,t) :- on(E,P,t-1), disk(D), E < D.
:- moved(D,t), on(D,P,t-1), covered(D,P,t).
:- move(D,P,t), covered(D,P,t).
:- move(D,P,t), on(D,P,t-1).
on(D,P,t) :- move(D,P,t).
on(D,P,t) :- on(D,P,t-1), not moved(D,t).

#program check(t).
#external query(t).
:- query(t), disk(D), not on(D,3,t).
#show move/3.
