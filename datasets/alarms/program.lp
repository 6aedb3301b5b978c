% Crews go to the zones whose sensors run hot. Readings have ids that never recur, and expire:
%   overground run program.lp --stream shots.txt --window reading/3=10s
% Input: reading(Id,Sensor,Degrees), sensor(Sensor,Zone), crew(Crew,HomeZone).

mean(S,T/N) :- sensor(S,_), N = #count { I : reading(I,S,_) }, N >= 4, T = #sum { D,I : reading(I,S,D) }.
hot(S)      :- mean(S,M), M > 66.
alarm(Z,N)  :- sensor(_,Z), N = #count { S : hot(S), sensor(S,Z) }, N >= 3.
peak(Z,P)   :- alarm(Z,_), P = #max { D : reading(_,S,D), sensor(S,Z) }.

{ send(C,Z) : alarm(Z,_) } 1 :- crew(C,_).
:- send(C,Z), send(D,Z), C < D.

% As a penalty for each alarm without a crew, this would have the same best answers, but a far harder proof.
:~ alarm(Z,N), send(_,Z). [-N@2,Z]
:~ send(C,Z), crew(C,H). [|Z-H|@1,C]

#show alarm/2. #show peak/2. #show send/2.
