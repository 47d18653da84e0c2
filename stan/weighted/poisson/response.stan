    target += dot_product(stantl_w, to_vector(y) .* stantl_eta - exp(stantl_eta));
