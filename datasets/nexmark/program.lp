% The queries of the Nexmark suite (github.com/nexmark/nexmark), over the events of an auction site:
%   person(Person,Name,City,State)
%   auction(Auction,Item,Seller,Category,Expires)
%   bid(Bid,Auction,Bidder,Price,Channel,Url,Note)
% Each has an id of its own, and the time of its shot. An answer is each query's result as of that shot.

% Joins and rankings without a window keep every event, so their memory grows.
member(U,Name,City,State) :- person(U,Name,City,State) in [last 1 per U].
lot(A,Item,S,C,T,End)     :- auction(A,Item,S,C,End) at T in [last 1 per A].
offer(B,A,U,P,T)          :- bid(B,A,U,P,_,_,_) at T in [last 1 per B].

% The clock, as text, and today's bids by band of price.
day(@concat(@now.year,"-",@substring(@string(100+@now.month),1,2),"-",@substring(@string(100+@now.day),1,2))).
minute(@concat(@substring(@string(100+@now.hour),1,2),":",@substring(@string(100+@now.minute),1,2))).
today(B,A,U,P,Ch) :- bid(B,A,U,P,Ch,_,_) in [this 1 d].
band(all,#inf,#sup). band(low,#inf,10000). band(middle,10000,1000000). band(high,1000000,#sup).
banded(Band,B,A,U,Ch) :- today(B,A,U,P,Ch), band(Band,From,To), From <= P < To.

% Every bid, unchanged.
q0(B,A,U,P,@now) :- bid(B,A,U,P,_,_,_).

% Every bid, with its price in euros.
q1(B,A,U,@decimal(P*908,3)) :- bid(B,A,U,P,_,_,_).

% The bids on auctions whose id is a multiple of 123.
q2(B,A,P) :- bid(B,A,_,P,_,_,_), A \ 123 = 0.

% The auctions of category 10 whose seller lives in one of three states.
q3(Name,City,State,A) :- lot(A,_,S,10,_,_), member(S,Name,City,State), State = ("OR";"ID";"CA").

% For each category, the mean of its auctions' leading prices. They are those of q9.
q4(C,M) :- lot(_,_,_,C,_,_), M = #avg { P,A : q9(A,_,_,P,_), lot(A,_,_,C,_,_) }.

% The auctions with the most bids in the latest finished window of 10 s. One ends every 2 s.
hop(A,B)  :- bid(B,A,_,_,_,_,_) at T in [12 s], End = @now/2000*2000, End - 10000 <= T, T < End.
heat(A,N) :- hop(A,_), N = #count { B : hop(A,B) }.
q5(A,N)   :- heat(A,N), N = #max { M : heat(_,M) }.

% For each seller, the mean price of the ten sales that closed last.
sold(S,(End,A),P) :- q9(A,_,_,P,_), lot(A,_,S,_,_,End), End < @now.
lately(S,When,P)  :- sold(S,When,P), not #nth(-10) { W : sold(S,W,_) } > When.
q6(S,M)           :- sold(S,_,_), M = #avg { P,When : lately(S,When,P) }.

% The highest bids of the latest finished period of 10 s.
q7(B,A,U,P) :- bid(B,A,U,P,_,_,_) in [previous 10 s], P = #max { Q : bid(_,_,_,Q,_,_,_) in [previous 10 s] }.

% Those who both joined and opened an auction in the latest finished period of 10 s.
q8(U,Name) :- person(U,Name,_,_) in [previous 10 s], auction(_,_,U,_,_) in [previous 10 s].

% Each auction's leading bid: the highest while it was open, and of those the earliest.
valid(A,B,U,P,T) :- offer(B,A,U,P,T), lot(A,_,_,_,Start,End), Start <= T, T <= End.
q9(A,B,U,P,T)    :- valid(A,B,U,P,T), (-P,T,B) = #min { (-Q,S,C) : valid(A,C,_,Q,S) }.

% Every bid, with the day and minute to file it under. Rules write no files, so the reader of the replies must.
q10(B,A,U,P,Day,Minute) :- bid(B,A,U,P,_,_,_), day(Day), minute(Minute).

% The size, start and end of each bidder's open session, which a pause of over 10 s ends.
visit(U,B,T) :- bid(B,_,U,_,_,_,_) at T in [session 10 s per U].
q11(U,N,Start,End) :- visit(U,_,_), N = #count { B : visit(U,B,_) },
    Start = #min { T : visit(U,_,T) }, End = #max { T+10000 : visit(U,_,T) }.

% Each bidder's bids in the latest finished period of 10 s. Nexmark means the time of arrival, but a run has one clock.
q12(U,N) :- bid(_,_,U,_,_,_,_) in [previous 10 s], N = #count { B : bid(B,_,U,_,_,_,_) in [previous 10 s] }.

% Every bid, with its auction's entry in a table of standing facts.
side(123,"tools"). side(7,"books").
q13(B,A,U,P,Entry) :- bid(B,A,U,P,_,_,_), side(A \ 10000,Entry).

% The bids of 1 to 50 million euros, with the time of day and the number of letters c in their note.
phase(day)   :- 8 <= @now.hour <= 18.
phase(other) :- @now.hour = (7;19).
phase(night) :- not phase(day), not phase(other).
q14(B,@decimal(P*908,3),Phase,N) :- bid(B,_,_,P,_,_,Note), 1000000*1000 < P*908 < 50000000*1000, phase(Phase),
    N = #count { I : I = 0..@length(Note)-1, @substring(Note,I,1) = "c" }.

% Today's numbers of bids, bidders and auctions, in each band.
q15(Day,Band,Bids,Bidders,Auctions) :- today(_,_,_,_,_), day(Day), band(Band,_,_),
    Bids = #count { B : banded(Band,B,_,_,_) },
    Bidders = #count { U : banded(Band,_,_,U,_) },
    Auctions = #count { A : banded(Band,_,A,_,_) }.

% The same for each channel, with the minute of its latest bid.
used(Ch,Minute) :- bid(_,_,_,_,Ch,_,_), minute(Minute).
q16(Ch,Day,Minute,Band,Bids,Bidders,Auctions) :- today(_,_,_,_,Ch), day(Day), band(Band,_,_),
    used(Ch,Minute) in [last 1 per Ch],
    Bids = #count { B : banded(Band,B,_,_,Ch) },
    Bidders = #count { U : banded(Band,_,_,U,Ch) },
    Auctions = #count { A : banded(Band,_,A,_,Ch) }.

% For each auction, today's numbers of bids by band, and their least, greatest, mean and total price.
tally(A,Band,N) :- today(_,A,_,_,_), band(Band,_,_), N = #count { B : banded(Band,B,A,_,_) }.
q17(A,Day,All,Low,Middle,High,Min,Max,Mean,Sum) :- day(Day),
    tally(A,all,All), tally(A,low,Low), tally(A,middle,Middle), tally(A,high,High),
    Min = #min { P : today(_,A,_,P,_) }, Max = #max { P : today(_,A,_,P,_) },
    Mean = #avg { P,B : today(B,A,_,P,_) }, Sum = #sum { P,B : today(B,A,_,P,_) }.

% Each bidder's latest bid on each auction. Within a shot, the greatest id is the latest.
latest(A,U,B,P) :- bid(B,A,U,P,_,_,_) in [last 1 per A,U].
q18(A,U,B,P)    :- latest(A,U,B,P), B = #max { C : latest(A,U,C,_) }.

% Each auction's ten highest bids, with their ranks. A tie goes to the lesser id.
best(A,B,P)     :- offer(B,A,_,P,_), not #nth(10) { (-Q,C) : offer(C,A,_,Q,_) } < (-P,B).
q19(A,Rank,B,P) :- best(A,B,P), Rank = #count { C : best(A,C,Q), (-Q,C) <= (-P,B) }.

% The bids on auctions of category 10, with the item and its seller.
q20(B,A,U,P,Item,S) :- offer(B,A,U,P,_), lot(A,Item,S,10,_,_).

% The number of each bid's channel: by its name if that is known, and otherwise from the URL.
known("apple","0"). known("google","1"). known("facebook","2"). known("baidu","3").
q21(B,Ch,Id) :- bid(B,_,_,_,Ch,_,_), known(@lower(Ch),Id).
q21(B,Ch,@extract(Url,"^(?:.*?&)??channel_id=([^&]*)")) :- bid(B,_,_,_,Ch,Url,_), not known(@lower(Ch),_).

% The first three folders of each bid's URL, where it has as many.
q22(B,@extract(Url,"^(?:[^/]*/){3}([^/]*)"),@extract(Url,"^(?:[^/]*/){4}([^/]*)"),
    @extract(Url,"^(?:[^/]*/){5}([^/]*)")) :- bid(B,_,_,_,_,Url,_).

#show q0/5. #show q1/4. #show q2/3. #show q3/4. #show q4/2. #show q5/2. #show q6/2. #show q7/4.
#show q8/2. #show q9/5. #show q10/6. #show q11/4. #show q12/2. #show q13/5. #show q14/4. #show q15/5.
#show q16/7. #show q17/10. #show q18/4. #show q19/4. #show q20/6. #show q21/3. #show q22/4.
