  // The linear predictor's move from the pilot's, on a basis of the design's columns, is
  // stantl_gap + stantl_map * [delta; latent].
  int<lower=1> stantl_rank;
  vector[stantl_rank] stantl_gap;
  matrix[stantl_rank, p + k] stantl_map;
