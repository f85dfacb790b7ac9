function mpc = valley
% A made-up 132 kV valley for the tutorial. Bus 1 is the tie to the main grid, bus 2 a town, and
% bus 3 a village. Buses 4 and 5, at the far end, are sites for a solar and a wind plant.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type   Pd   Qd  Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1   3      0    0  0  0  1    1  0  132    1    1.05 0.95;
    2   1    190   40  0  0  1    1  0  132    1    1.05 0.95;
    3   1     20    5  0  0  1    1  0  132    1    1.05 0.95;
    4   1      0    0  0  0  1    1  0  132    1    1.05 0.95;
    5   1      0    0  0  0  1    1  0  132    1    1.05 0.95;
];

%  bus  Pg Qg Qmax Qmin Vg   mBase status Pmax Pmin
mpc.gen = [
    1  210  0  200 -200 1.03 900   1      900  0;
];

%  from to r      x     b     rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1   2  0.004  0.03  0.02  250   250   250   0     0     1      -360   360;
    1   2  0.004  0.03  0.02  250   250   250   0     0     1      -360   360;
    2   3  0.012  0.10  0.03  250   250   250   0     0     1      -360   360;
    3   4  0.006  0.05  0.01  150   150   150   0     0     1      -360   360;
    3   5  0.010  0.08  0.02  150   150   150   0     0     1      -360   360;
];

%  A price of 70 for each MWh from the main grid.
mpc.gencost = [
    2  0  0  2  70  0;
];
