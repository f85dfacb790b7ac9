% The 4-node network of Baron-Prada, Anta and Doerfler, "On the Impact of Operating Points on
% Small-Signal Stability", PSCC 2026. The impedances and the load are the paper's. It gives no
% base, limits or prices, so those are srgopt's. Of Z2 = 0.05 + j0.05, a fiftieth stands in the
% grid-forming converter's own transformer.
function mpc = paper_4node
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 3  0  0 0 0 1 1 0 110 1 1.0 1.0;
  2 1  0  0 0 0 1 1 0 110 1 1.1 0.9;
  3 1  0  0 0 0 1 1 0 110 1 1.1 0.9;
  4 1 70 60 0 0 1 1 0 110 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 0 0 200 -200 1 100 1 200 0;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
  1 4 0.5   0.5   0 0 0 0 0 0 1 -360 360;
  2 4 0.049 0.049 0 0 0 0 0 0 1 -360 360;
  3 4 0.1   0.1   0 0 0 0 0 0 1 -360 360;
];

% model startup shutdown n c1 c0
mpc.gencost = [
  2 0 0 2 80 0;
];
