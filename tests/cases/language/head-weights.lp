% An element of a head aggregate whose tuple has no usable weight is no choice either.
#sum { W,X : a(X) : w(X,W) } >= 0.
#sum+ { W,X : b(X) : w(X,W) } >= 0.
%> w(1,word). w(2,2).
%> w(1,0). w(2,-1).
