% Temperatures are in tenths of a degree.
hot(B)    :- temp(B,T), T > 900.
% Hot now, two minutes ago, and all the time in between.
alarm(B)  :- hot(B) always in [2 min], hot(B) in {2 min}.
% It has reported lately, but not now.
silent(B) :- temp(B,_) in [10 min], not temp(B,_).
#show hot/1. #show alarm/1. #show silent/1.
