% Who may read which document. The answer is large, and a shot changes little of it.
% Input: member(User,Team), grant(Team,Folder), within(Folder,Parent), filed(Document,Folder), barred(User).

opens(T,F) :- grant(T,F).
opens(T,F) :- opens(T,P), within(F,P).
reads(U,D) :- member(U,T), opens(T,F), filed(D,F), not barred(U).

#show reads/2.
