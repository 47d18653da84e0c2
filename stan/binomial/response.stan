    y ~ binomial_logit(stantl_trials, stantl_eta);
