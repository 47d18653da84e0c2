    y ~ poisson_log(stantl_eta);
