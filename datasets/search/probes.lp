% As in `sensors`, but the same three facts change over and over, so a solver is loaded, and is slow.
% repeat: 12
sensor(1..12). slot(1..3). sample(1..150).
high(S,K) :- logged(S,K), (S*S*K*7+K*K*13+S*5)\101 < 50.
broken(S) :- sample(S), (S*S*3+S)\17 < 8.
{ watch(P,K) : sensor(K) } = 1 :- slot(P).
fires(S,P) :- watch(P,K), high(S,K).
alarm(S) :- fires(S,1), fires(S,2).
alarm(S) :- fires(S,3).
:~ alarm(S), not broken(S). [1,S]
:~ broken(S), not alarm(S). [1,S]
#show.
%> logged(1..150,1..12).
%> {"remove": ["logged(29,3)"], "add": ["logged(82,2)"]}
%> {"remove": ["logged(44,12)"], "add": ["logged(29,3)"]}
%> {"remove": ["logged(82,2)"], "add": ["logged(44,12)"]}
