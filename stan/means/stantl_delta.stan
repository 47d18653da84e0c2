  // sigma. There is no delta: it is integrated out, and drawn afterwards.
#include shared/sigma.stan
