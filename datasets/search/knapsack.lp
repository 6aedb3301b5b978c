% Two levels whose weights do not fit one 32-bit sum. Branch-and-bound is quick here, and cores are not.
item(I, 100 + (I*7919)\900, 1000 + (I*104729)\90000) :- I = 1..22.
{ take(I) } :- item(I,_,_).
:- #sum { W,I : take(I), item(I,W,_) } > 4000.
#maximize { V@2,I : take(I), item(I,_,V) }.
#minimize { W*13+I@1,I : take(I), item(I,W,_) }.
#show take/1.
