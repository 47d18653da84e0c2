  vector[p] delta_raw;
