  // y is 1 for an event and 0 for a censored row.
#include glm/stantl_data.stan
  int<lower=1> stantl_events;
  int<lower=1> stantl_splines;     // of the baseline hazard
  matrix[stantl_events, stantl_splines] stantl_rates;  // the splines at each event's time
  matrix[n, stantl_splines] stantl_cumulative;         // their integrals over each row's time at risk
  vector[stantl_splines] stantl_centre;  // the splines' log shares are sampled about this point,
  matrix[stantl_splines, stantl_splines - 1] stantl_axes;  // along axes that are nearly independent
  // The first stantl_grouped events are known only to an interval. For those, stantl_rates times
  // stantl_spans is each spline's integral over it, and stantl_cumulative includes half of that.
  int<lower=0> stantl_grouped;
  array[stantl_events] int<lower=1> stantl_event_rows;
  vector[stantl_events] stantl_spans;
  int<lower=1> stantl_strata;
  matrix[stantl_strata, stantl_splines] stantl_owners;  // 1 where a spline is a stratum's
