% A conditional literal whose condition is guessed, outside any loop.
job(1..14). skill(1..9).
{ needs(J,S) : skill(S), (J+S) \ 3 > 0 } = 3 :- job(J).
{ has(S) : skill(S) } 4.
done(J) :- job(J), has(S) : needs(J,S).
:- job(J), not done(J).
