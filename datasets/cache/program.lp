% A cache picks its eviction policy from the load in a window of ticks. Each shot restates the window.
% Input: load(Tick,Requests), now/1, age/1 (the ages that the window spans).

level(T,calm) :- load(T,R), R < 30.
level(T,busy) :- load(T,R), 30 <= R < 70.
level(T,peak) :- load(T,R), R >= 70.

recent(N-A) :- now(N), age(A), A <= N.
current(L)  :- now(T), level(T,L).
steady(L)   :- current(L), level(T,L) : recent(T).

policy(fifo) :- steady(calm).
policy(lru)  :- steady(busy).
policy(lfu)  :- steady(peak).
policy(random) :- now(_), not steady(_).

#show current/1. #show policy/1.
