% Alarms from a table of readings. Temperatures are in tenths of a degree.
hot(B)    :- temp(B,T), T > 900.
heard(B)  :- temp(B,_).
alarm(B)  :- hot(B) always in [2 min].
silent(B) :- heard(B) in [10 min], not heard(B) in [1 min].

#show alarm/1. #show silent/1.
