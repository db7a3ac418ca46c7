function mpc = mp_saved
%MP_SAVED

%% MATPOWER Case Format : Version 2
mpc.version = '2';

%%-----  Power Flow Data  -----%%
%% system MVA base
mpc.baseMVA = 100;

%% bus data
%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	1	20	0	0	0	1	1	0	230	1	1.1	0.9;
	3	1	20	0	0	0	2	1	0	115	1	1.1	0.9;
	4	1	20	0	0	0	2	1	0	115	1	1.1	0.9;
];

%% generator data
%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin	Pc1	Pc2	Qc1min	Qc1max	Qc2min	Qc2max	ramp_agc	ramp_10	ramp_30	ramp_q	apf
mpc.gen = [
	1	20	0	50	-50	1	100	1	80	0	0	0	0	0	0	0	0	0	0	0	0;
	4	10	0	50	-50	1	100	1	40	0	0	0	0	0	0	0	0	0	0	0	0;
];

%% branch data
%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0	0.5	0	0	0	0	0	0	1	0	0;
	2	3	0	0.01	0	0	0	0	1.05	0	1	0	0;
	3	4	0	0.5	0	0	0	0	0	0	1	0	0;
];
