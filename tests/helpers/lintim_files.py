"""A synthetic LinTim dataset of three stops."""

LINTIM_FILES = {
    "Global-Config.cnf": "ptn_is_undirected; true\ngen_passengers_per_vehicle; 99\n",
    "Config.cnf": 'setting-name; setting-value\ninclude; "../../Global-Config.cnf"\n'
    "gen_passengers_per_vehicle; 40 # seats\ngen_conversion_length; 0.001\n"
    'time_units_per_minute; 60\nod_header; "a; b # c"\ninclude_if_exists; "After-Config.cnf"\n',
    "Stop.giv": '# stops\n1; a; Mühle; 0; 0\n2; b; "Dock; #2"; 9; 0\n3; c; Hill; 9; 9\n',
    "Edge.giv": "# edges\n7; 2; 1; 1500; 120; 600\n8; 2; 3; 2500; 180; 600\n",
    "Pool.giv": "# pool\n5; 2; 8\n5; 1; 7\n",
    "Pool-Cost.giv": "# costs\n5; 4000; 24.000\n",
    "OD.giv": "# demand\n1; 3; 1.125\n3; 2; 200\n2; 1; 0\n",
}
