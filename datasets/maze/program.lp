% A runner in a maze picks a step: away from the nearest guard, and then towards a coin.
% Input: floor/2, sight/1 (the distances that count), runner/2, guard/3, coin/2, came/1.
% The distances are heavy to ground and never change; the choice is light and always does.

way(north,0,-1). way(south,0,1). way(west,-1,0). way(east,1,0).

next_to(X,Y,X+DX,Y+DY) :- floor(X,Y), way(_,DX,DY), floor(X+DX,Y+DY).
path(X,Y,X,Y,0)     :- floor(X,Y).
path(X,Y,U,V,N+1)   :- path(X,Y,A,B,N), next_to(A,B,U,V), sight(N+1).
longer(X,Y,U,V,N)   :- path(X,Y,U,V,N), path(X,Y,U,V,M), M < N.
distance(X,Y,U,V,N) :- path(X,Y,U,V,N), not longer(X,Y,U,V,N).

1 { step(W) : way(W,DX,DY), floor(X+DX,Y+DY) } 1 :- runner(X,Y).
after(X+DX,Y+DY) :- runner(X,Y), step(W), way(W,DX,DY).

danger(N) :- after(X,Y), guard(_,U,V), distance(X,Y,U,V,N), N < 6.
gain(N)   :- after(X,Y), coin(U,V), distance(X,Y,U,V,N).
beaten(N) :- gain(N), gain(M), M < N.

:~ danger(N). [6-N@3,N]
:~ gain(N), not beaten(N). [N@2]
:~ step(W), not came(W). [1@1]

#show step/1.
