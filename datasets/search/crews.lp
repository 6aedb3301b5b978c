% An assignment that is too hard for a brief search. Cores prove its optimum much sooner than branch-and-bound.
task(1..18).
{ does(W,T) : task(T) } = 1 :- task(W).
:- task(T), #count { W : does(W,T) } > 1.
:~ does(W,T). [1 + (W*T*31 + W*W + T*5)\23,W]
#show.
