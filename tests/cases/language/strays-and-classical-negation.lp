% The program names neither z/1 nor -p/1, yet each excludes its complement.
p(X) :- b(X).
%> z(1). b(1).
%> z(1). -z(2).
%> z(1). -z(1).
%> b(1). -p(1).
%> b(1). -p(2).
