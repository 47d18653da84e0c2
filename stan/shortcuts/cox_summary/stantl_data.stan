  // Summaries that stand in for the rows of a Cox model; see cox_summary.py.
#include shared/latent_data.stan
  int<lower=1> stantl_events;  // these four are as in cox/stantl_data.stan
  int<lower=1> stantl_splines;
  int<lower=1> stantl_strata;
  matrix[stantl_strata, stantl_splines] stantl_owners;
#include prior_data.stan
  int<lower=1> stantl_bins;  // of events at like times
  vector[stantl_bins] stantl_counts;
  matrix[stantl_bins, stantl_splines] stantl_rates;
  // The linear predictor's move from the pilot's, in coordinates in which the rows at risk have unit
  // variance, is stantl_gap + stantl_map * [delta; latent]. The last one is the level.
  int<lower=2> stantl_rank;
  vector[stantl_rank] stantl_gap;
  matrix[stantl_rank, p + k] stantl_map;
  vector[stantl_rank] stantl_total;                   // those coordinates, summed over the events
  vector[stantl_splines] stantl_exposure;             // under each spline, at the pilot
  matrix[stantl_splines, stantl_rank] stantl_means;   // their means over that exposure
