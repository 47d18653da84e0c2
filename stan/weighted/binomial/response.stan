    target += dot_product(stantl_w .* to_vector(y), stantl_eta)
              - dot_product(stantl_w .* to_vector(stantl_trials), log1p_exp(stantl_eta));
