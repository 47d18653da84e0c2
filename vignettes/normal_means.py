# %% [markdown]
# # Estimating many normal means
#
# The simplest case of transfer has no predictors: there are many means, each measured well in a
# source and a few times in a target. Think of 500 assays, run 200 times on an old instrument and 3
# times on a new one. In this simulation 15 of them have changed.

# %%
import numpy as np
import pandas as pd

import stantl

rng = np.random.default_rng(2)
names = [f"assay{i}" for i in range(500)]
old = pd.Series(rng.uniform(-3, 3, 500), names)
new = old.copy()
new.iloc[rng.choice(500, 15, replace=False)] += rng.choice([-3, 3], 15)

est = stantl.Source.from_means(old + rng.normal(0, 200**-0.5, 500), n=200, sigma=1.0)
target = pd.DataFrame(rng.normal(new, 1, (3, 500)), columns=names)

# %% [markdown]
# ## Quadrature instead of sampling
#
# `method="exact"` integrates the posterior on a grid. It has no Monte Carlo error, and can handle a
# million means. These are the assays whose interval for the change excludes 0.

# %%
fit = stantl.fit_means(target, est, method="exact")
summary = fit.summary()
changed = summary.query("delta_low > 0 or delta_high < 0")
print(changed[["term", "source", "estimate", "delta_low", "delta_high"]])

# %%
fit.plot("delta")

# %% [markdown]
# ## Against the obvious estimates
#
# Sampling with Stan, the default method, gives the same answer within Monte Carlo error. It is
# needed for priors other than the horseshoe and the penalised-complexity prior (PCP).

# %%
estimates = {
    "target means": target.mean(),
    "source means": est.coef,
    "horseshoe, exact": fit.coef,
    "horseshoe, Stan": stantl.fit_means(target, est, seed=1).coef,
    "PCP, exact": stantl.fit_means(target, est, prior="pcp", method="exact").coef,
}
errors = {name: np.mean((values - new) ** 2) for name, values in estimates.items()}
print(pd.Series(errors, name="mean squared error").rename_axis("estimate").to_frame())
