% Choices with both bounds: more guests than seats.
guest(1..9). table(1..4).
1 { sits(G,T) : table(T) } 1 :- guest(G).
1 { sits(G,T) : guest(G) } 2 :- table(T).
