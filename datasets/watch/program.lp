% Looks back at 1,000 meters through windows of `span` shots.
% Input: meter(Meter,Site), and the events load(Meter,Percent).
#const span = 100.

heard(M)     :- load(M,_).
high(M)      :- load(M,P), P > 90.
mute(M)      :- meter(M,_), not heard(M) in [30].
strained(M)  :- high(M) count N in [span], 25*N > span + 50.
at_risk(S)   :- strained(M), meter(M,S).
overload(S)  :- at_risk(S) always in [10].
worst(S,Top) :- overload(S), Top = #max { P : load(M,P) in [span], meter(M,S) }.

#show mute/1. #show worst/2.
