    vector[1] stantl_level = [0]';
