# %% [markdown]
# # Checking a fit
#
# Three questions follow any fit: can I trust it, did the source help, and what changed? The
# source here is simulated, so we know the answers: of twelve effects, `x2` and `x7` changed.

# %%
import numpy as np
import pandas as pd

import stantl

rng = np.random.default_rng(3)
beta = rng.normal(size=12)
change = np.zeros(12)
change[[2, 7]] = 1.0, -0.8


def simulate(n: int, coef: np.ndarray) -> pd.DataFrame:
    x = pd.DataFrame(rng.normal(size=(n, 12))).add_prefix("x")
    return x.assign(y=x @ coef + rng.normal(size=n))


est = stantl.fit_source("y ~ .", simulate(3000, beta))
small = simulate(40, beta + change)
fit = stantl.fit("y ~ .", small, est, seed=1)

# %% [markdown]
# ## Can I trust it?
#
# A fit warns by itself of divergences, an R-hat over 1.01 or a low effective sample size. The
# figures are in `glance()`.

# %%
print(fit.glance().drop(columns=["engine", "seconds"]))

# %% [markdown]
# Those figures check the sampler. To check the model, compare the response's distribution with
# copies that are simulated from the fit. The black line should stay within the blue ones.

# %%
fit.plot("ppc")

# %% [markdown]
# ## Did the source help?
#
# `source=None` fits the target alone. `compare` ranks fits by how well they predict a left-out row,
# as measured by `elpd`, the sum of the log predictive densities. A difference of more than twice
# `se_diff` is worth believing, and this one is about that size.

# %%
alone = stantl.fit("y ~ .", small, None, seed=1)
print(stantl.compare({"transfer": fit, "target only": alone}))

# %% [markdown]
# Leaving a row out is approximated, which is unreliable if the row's Pareto k is over 0.7. For up
# to ten such rows, stantl fits the model again without each. With more, it warns that the ranking
# is less sure.

# %%
print(fit.loo())

# %% [markdown]
# ## What changed?

# %%
fit.plot("delta")

# %% [markdown]
# That plot shows each change, and the next shows the coefficients themselves. Two estimates have
# left the source, and the others stay near it.

# %%
fit.plot("coef")

# %% [markdown]
# ## Did this one term change?
#
# The intervals above hold on average over the terms, but not for a term that really moved, since
# the prior pulls each towards the source. On real data sets they cover about nine in ten of all
# coefficients, but only a half to three quarters of those that clearly moved. So an interval for
# `delta` that includes 0 does not show that a term is unchanged.
#
# If one term is your question, name it before you look, and use `changes()`. It fits the target
# alone, with no shrinkage, and sets each estimate against the source's. Here we ask that of both
# terms that we changed, by 1 and by −0.8. Like any 95% interval, one in twenty of these will miss.

# %%
print(fit.changes().query("term in ['x2', 'x7']"))

# %% [markdown]
# For anything else, `fit.to_arviz()` hands the draws to ArviZ.
