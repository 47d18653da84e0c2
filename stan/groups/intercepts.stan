    real stantl_sd = stantl_sd_guess * stantl_sd_raw;
    // An intercept is sampled as its distance from its mean given all else, over its sd given all
    // else. So there is no funnel, whether groups are small or large.
    vector[stantl_groups] stantl_width = inv_sqrt(stantl_curvature + inv_square(stantl_sd));
    vector[stantl_groups] stantl_intercepts = stantl_width
        .* (stantl_width .* (stantl_pull - stantl_overlap * stantl_coef) + stantl_intercepts_raw);
    target += normal_lpdf(stantl_sd | 0, stantl_sd_scale);
    target += normal_lpdf(stantl_intercepts | 0, stantl_sd) + sum(log(stantl_width));
