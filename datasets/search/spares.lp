% Two answers of a hard colouring in which each shot adds one cable, so the kept solver cannot repair its last one.
% flags: -n 2 --keep-solver always
node(1..420). colour(1..3).
cable(N,M) :- node(N), K = 1..4, M = (N*N*K*31 + N*17 + K*K*101)\1009\420+1, N\3 != M\3.
{ paint(N,C) : colour(C) } = 1 :- node(N).
:- cable(N,M), paint(N,C), paint(M,C).
#show.
%> cable(1,2).
%> {"add": ["cable(183,103)"]}
%> {"add": ["cable(285,367)"]}
%> {"add": ["cable(51,13)"]}
%> {"add": ["cable(363,202)"]}
%> {"add": ["cable(180,151)"]}
%> {"add": ["cable(363,418)"]}
%> {"add": ["cable(366,307)"]}
%> {"add": ["cable(117,181)"]}
%> {"add": ["cable(117,403)"]}
%> {"add": ["cable(300,13)"]}
%> {"add": ["cable(51,124)"]}
%> {"add": ["cable(33,235)"]}
%> {"add": ["cable(24,208)"]}
%> {"add": ["cable(366,301)"]}
%> {"add": ["cable(330,307)"]}
%> {"add": ["cable(342,106)"]}
%> {"add": ["cable(282,76)"]}
%> {"add": ["cable(30,106)"]}
%> {"add": ["cable(381,169)"]}
%> {"add": ["cable(201,337)"]}
%> {"add": ["cable(234,325)"]}
%> {"add": ["cable(390,298)"]}
%> {"add": ["cable(270,412)"]}
%> {"add": ["cable(315,181)"]}
%> {"add": ["cable(261,25)"]}
%> {"add": ["cable(216,127)"]}
%> {"add": ["cable(252,418)"]}
%> {"add": ["cable(81,166)"]}
%> {"add": ["cable(207,220)"]}
%> {"add": ["cable(96,52)"]}
%> {"add": ["cable(372,373)"]}
%> {"add": ["cable(69,268)"]}
%> {"add": ["cable(54,319)"]}
%> {"add": ["cable(117,19)"]}
%> {"add": ["cable(228,331)"]}
%> {"add": ["cable(321,94)"]}
%> {"add": ["cable(36,37)"]}
%> {"add": ["cable(291,256)"]}
%> {"add": ["cable(216,391)"]}
%> {"add": ["cable(183,31)"]}
