// A NACA 0012 airfoil in a round far field, with a boundary layer of quadrilaterals.
points = 60;
For k In {0 : 2*points - 1}
  x = (1 + Cos(Pi*k/points))/2;
  half = 0.6*(0.2969*Sqrt(x) - 0.1260*x - 0.3516*x^2 + 0.2843*x^3 - 0.1036*x^4);
  Point(1 + k) = {x, (k < points ? half : -half), 0, 0.008 + 0.016*Sin(Pi*x)};
EndFor
Spline(1) = {1 : points + 1};
Spline(2) = {points + 1 : 2*points, 1};

Point(201) = {0.5, 0, 0};
Point(202) = {3.5, 0, 0, 0.3};
Point(203) = {-2.5, 0, 0, 0.3};
Circle(3) = {202, 201, 203};
Circle(4) = {203, 201, 202};

Curve Loop(1) = {3, 4};
Curve Loop(2) = {1, 2};
Plane Surface(1) = {1, 2};

Field[1] = BoundaryLayer;
Field[1].CurvesList = {1, 2};
Field[1].Size = 2e-5;
Field[1].Ratio = 1.5;
Field[1].Thickness = 0.008;
Field[1].Quads = 1;
BoundaryLayer Field = 1;
Mesh.BoundaryLayerFanElements = 7;
Field[1].FanPointsList = {1};

Physical Curve("wall") = {1, 2};
Physical Curve("far field") = {3, 4};
Physical Surface("fluid") = {1};
