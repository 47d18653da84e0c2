  stantl_spread ~ std_normal();
