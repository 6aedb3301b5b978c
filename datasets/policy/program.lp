% A book of rules, as `generate.py policy --program` prints it. Input: applies_N(Case), waived_N(Case).
open_0(C) :- applies_0(C), not waived_0(C).
serious_0(C) :- open_0(C), C > 20.
load_0(N) :- N = #count { C : serious_0(C) }.
{ review_0(C) : serious_0(C) } = 1 :- load_0(N), N > 3.
reviewed(0) :- review_0(_).
open_1(C) :- applies_1(C), not waived_1(C).
serious_1(C) :- open_1(C), open_0(C).
load_1(N) :- N = #count { C : serious_1(C) }.
{ review_1(C) : serious_1(C) } = 1 :- load_1(N), N > 3.
reviewed(1) :- review_1(_).
open_2(C) :- applies_2(C), not waived_2(C).
serious_2(C) :- open_2(C), open_1(C).
load_2(N) :- N = #count { C : serious_2(C) }.
{ review_2(C) : serious_2(C) } = 1 :- load_2(N), N > 3.
reviewed(2) :- review_2(_).
open_3(C) :- applies_3(C), not waived_3(C).
serious_3(C) :- open_3(C), open_2(C).
load_3(N) :- N = #count { C : serious_3(C) }.
{ review_3(C) : serious_3(C) } = 1 :- load_3(N), N > 3.
reviewed(3) :- review_3(_).
#show reviewed/1.
