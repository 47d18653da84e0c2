#include student_t/stantl_delta.stan
