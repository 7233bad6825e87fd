// A channel with a 15 degree compression ramp.
size = 0.03;
Point(1) = {0, 0, 0, size};
Point(2) = {0.5, 0, 0, size};
Point(3) = {1.5, Tan(Pi/12), 0, size};
Point(4) = {1.5, 1, 0, size};
Point(5) = {0, 1, 0, size};
For k In {1 : 5}
  Line(k) = {k, k % 5 + 1};
EndFor
Curve Loop(1) = {1 : 5};
Plane Surface(1) = {1};

Physical Curve("wall") = {1, 2};
Physical Curve("outflow") = {3};
Physical Curve("top") = {4};
Physical Curve("inflow") = {5};
Physical Surface("fluid") = {1};
