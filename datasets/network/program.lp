% Which monitored hosts are cut off from every uplink, while cables fail and are mended?
% Input: cable(From,To), broken(From,To), uplink/1, monitored/1.

online(H) :- uplink(H).
online(B) :- online(A), cable(A,B), not broken(A,B).
offline(H) :- monitored(H), not online(H).

#show offline/1.
