% Each depot assigns its own jobs to its own vans, so the residual has a component for each.
% Input: van(Depot,Van,Position), job(Depot,Job,Position).

{ serves(D,V,J) : van(D,V,_) } = 1 :- job(D,J,_).
:- van(D,V,_), #count { J : serves(D,V,J) } > 2.
:~ serves(D,V,J), van(D,V,A), job(D,J,B). [|A-B|,D,J]

#show serves/3.
