% Thousands of facts of one predicate feed open rules, and always the same three of them change.
% repeat: 80
lamp(1..40). shade(1..4). wall(1..100).
{ set(L,S) : shade(S) } = 1 :- lamp(L).
lit(L,W) :- set(L,S), reaches(S,L,W).
:- lit(L,W), lit(L+1,W), lit(L+2,W), (L+W)\9 = 0.
seen(W) :- lit(L,W).
:- wall(W), not seen(W).
:~ set(1,S). [S]
#show.
%> reaches(1..3,1..40,1..100).
%> {"remove": ["reaches(1,1,1)"], "add": ["reaches(1,1,3)"]}
%> {"remove": ["reaches(1,1,2)"], "add": ["reaches(1,1,1)"]}
%> {"remove": ["reaches(1,1,3)"], "add": ["reaches(1,1,2)"]}
