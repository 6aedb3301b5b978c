% Costs on two levels, with tuples that several rules share.
site(1..6). client(1..9).
cost(S,C,1 + (S*S*C + 3*C) \ 9) :- site(S), client(C).
{ serves(S,C) : site(S) } = 1 :- client(C).
:- site(S), 4 { serves(S,C) }.
#minimize { 1@2,S : serves(S,C); W@1,C : serves(S,C), cost(S,C,W), W > 5 }.
