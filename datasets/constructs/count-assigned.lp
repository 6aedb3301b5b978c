% A count that is assigned, with a cost for each value.
room(1..4). day(1..3). group(1..3).
{ gets(R,D,G) : group(G) } = 1 :- room(R), day(D).
share(G,N) :- N = #count { R,D : gets(R,D,G) }, group(G).
:~ share(G,N). [|N-2*G-1|,G]
