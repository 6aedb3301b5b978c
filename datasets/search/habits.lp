% An assignment whose `#heuristic` gives the senior workers their pick first, which is no way to prove the optimum.
task(1..16).
{ does(W,T) : task(T) } = 1 :- task(W).
:- task(T), #count { W : does(W,T) } > 1.
:~ does(W,T). [1 + (W*T*31 + W*W + T*5)\23,W]
#heuristic does(W,T) : task(W), task(T). [W,true]
#show.
