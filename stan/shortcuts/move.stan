    vector[p + k] stantl_coef = append_row(delta, latent);
    vector[stantl_rank] stantl_move = stantl_gap + stantl_map * stantl_coef;
