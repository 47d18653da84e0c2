    y ~ bernoulli_logit(stantl_eta);
