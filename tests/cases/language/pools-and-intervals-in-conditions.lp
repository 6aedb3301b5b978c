% In a conditional literal they are a disjunction, and in its condition or in a head a conjunction.
{ p(1..2) }.
some :- p(1..2) : go.
none :- #false : p(1;2).
both(1..2) : go | other.
half :- not p(1..2).
%> go.
%>
