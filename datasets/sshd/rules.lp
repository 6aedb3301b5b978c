% Five wrong passwords from one address within a minute.
guessing(IP) :- login(IP,_,"Failed",_) in [1 min], #count { Q : login(IP,_,"Failed",Q) in [1 min] } >= 5.
% Soon after, it gets in.
breach(IP,User) :- login(IP,User,"Accepted",_), guessing(IP) in [10 min].
#show guessing/1. #show breach/2.
