% The running example of Ianni, Pacenza and Zangari, "Incremental maintenance of overgrounded
% logic programs with tailored simplifications" (TPLP 2020). To watch its OPT grow:
%   overground ground program.lp --stream shots.txt --format opt --retain all

r(X,Y) :- e(X,Y), not ab(X).
r(X,Z) | s(X,Z) :- e(X,Y), r(Y,Z).
