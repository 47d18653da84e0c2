    target += dot_product(stantl_w .* to_vector(y), stantl_eta)
              - dot_product(stantl_w, exp(stantl_eta));
