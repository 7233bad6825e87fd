// A blunt ellipsoid in a box of tetrahedra, with six layers of prisms on its wall.
// The flow comes from -x.
near = 0.13; far = 0.25;
Point(1) = {0, 0, 0};
Point(2) = {-0.7, 0, 0, near};
Point(3) = {0.7, 0, 0, near};
For k In {0 : 3}
  Point(4 + k) = {0, Cos(k*Pi/2), Sin(k*Pi/2), near};
EndFor
For k In {0 : 3}
  Circle(1 + k) = {4 + k, 1, 4 + (k + 1)%4};
  Ellipse(5 + k) = {4 + k, 1, 4 + k, 2};
  Ellipse(9 + k) = {4 + k, 1, 4 + k, 3};
EndFor
For k In {0 : 3}
  Curve Loop(1 + k) = {-(1 + k), 5 + k, -(5 + (k + 1)%4)};
  Curve Loop(5 + k) = {1 + k, 9 + (k + 1)%4, -(9 + k)};
  Surface(1 + k) = {1 + k};
  Surface(5 + k) = {5 + k};
EndFor

Point(100) = {-2.6, -3.5, -1.9, far};
edge[] = Extrude {0, 7, 0} { Point{100}; };
inlet[] = Extrude {0, 0, 3.8} { Curve{edge[1]}; };
box[] = Extrude {5.4, 0, 0} { Surface{inlet[1]}; };
Delete { Volume{box[1]}; }

Geometry.ExtrudeReturnLateralEntities = 0;
layers[] = Extrude {
  Surface{1 : 8}; Layers{{1, 1, 1, 1, 1, 1}, {0.004, 0.011, 0.023, 0.043, 0.077, 0.135}}; Recombine;
};
Surface Loop(1000) = {inlet[1], box[0], box[{2 : 5}]};
Surface Loop(1001) = {layers[{0 : 14 : 2}]};
Volume(1000) = {1000, 1001};

Physical Surface("wall") = {1 : 8};
Physical Surface("inflow") = {inlet[1], box[{2 : 5}]};
Physical Surface("outflow") = {box[0]};
Physical Volume("fluid") = {1000, layers[{1 : 15 : 2}]};
