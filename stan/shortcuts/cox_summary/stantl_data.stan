  // Summaries that stand in for the rows of a Cox model; see cox_summary.py.
#include shared/latent_data.stan
  int<lower=1> stantl_events;  // these three are as in cox/stantl_data.stan
  int<lower=1> stantl_splines;
  int<lower=1> stantl_strata;
#include prior_data.stan
#include shortcuts/move_data.stan
#include level_data.stan
  // Events at like times share a bin. Each stratum has its own bins, and a row of stantl_rates
  // holds only that stratum's splines.
  int<lower=1> stantl_bins;
  array[stantl_strata + 1] int stantl_bins_before;
  vector[stantl_bins] stantl_counts;  // of the events at exact times, as are the next two
  matrix[stantl_bins, stantl_widest] stantl_rates;
  vector[stantl_groups] stantl_group_events;
  vector[stantl_rank] stantl_total;  // the events' log hazards grow so with the move
  // At the pilot: each group's exposure under each spline, the move's basis summed over each
  // spline's exposure, and a root of its variance among those at risk.
  matrix[stantl_groups, stantl_splines] stantl_exposures;
  matrix[stantl_rank, stantl_splines] stantl_sums;
  matrix[stantl_rank, stantl_rank] stantl_spread;
  // Events that are known only to an interval are in cells, by their bin, group and hazard. A cell
  // acts as stantl_sizes events, whose hazard over the interval is stantl_spans at the pilot.
  int<lower=0> stantl_cells;
  array[stantl_cells] int<lower=1> stantl_cell_bin;
  array[stantl_cells] int<lower=1> stantl_cell_group;
  vector<lower=0>[stantl_cells] stantl_sizes;
  vector<lower=0>[stantl_cells] stantl_spans;
  matrix[stantl_rank, stantl_cells] stantl_cell_means;
  matrix[stantl_rank, stantl_rank] stantl_cell_spread;
