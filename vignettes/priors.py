# %% [markdown]
# # Choosing a prior, and writing your own
#
# The prior says how you expect the target to differ from the source: much in a few terms, or a
# little in all of them. Here are two simulated targets, one of each kind, with changes of the
# same total size.

# %%
from pathlib import Path

import numpy as np
import pandas as pd

import stantl

rng = np.random.default_rng(1)
p = 30
beta = rng.normal(size=p)
changes = {"sparse": np.append([1.2, -1.2], np.zeros(p - 2)), "dense": rng.choice([-0.31, 0.31], p)}


def simulate(n: int, coef: np.ndarray) -> pd.DataFrame:
    x = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    return x.assign(y=x @ coef + rng.normal(size=n))


est = stantl.fit_source("y ~ .", simulate(5000, beta))
targets = {kind: simulate(60, beta + change) for kind, change in changes.items()}

# %% [markdown]
# ## A prior of your own
#
# A prior is a Stan file that sets `delta_scale`, the prior sd of each change in units of σ. The
# includes bring in the likelihood, so the same file serves every family, and normal means too. See
# [Changing the prior](../docs/priors.md).

# %%
mine = Path(__file__).with_name("laplace.stan")
print(mine.read_text())

# %% [markdown]
# ## All of them, on both targets
#
# The table has the summed squared error of the coefficients.

# %%
priors = ["horseshoe", "horseshoe_plus", "r2d2", "dirichlet_laplace", "pcp", mine]
fits, errors = {}, {}
for kind, target in targets.items():
    fits[kind] = {
        Path(prior).stem: stantl.fit("y ~ .", target, est, prior=prior, seed=1) for prior in priors
    }
    truth = beta + changes[kind]
    errors[kind] = {
        name: np.sum((fit.coef.iloc[1:] - truth) ** 2) for name, fit in fits[kind].items()
    }
print(pd.DataFrame(errors).rename_axis("prior"))

# %% [markdown]
# The horseshoe lets the two real changes through and holds the rest at zero. The
# penalised-complexity prior, `pcp`, shrinks all terms alike, which is right only when all have
# changed.

# %%
fits["sparse"]["horseshoe"].plot("shrinkage")

# %% [markdown]
# You will not know the truth, but leave-one-out cross-validation can choose for you.

# %%
print(stantl.compare({name: fits["sparse"][name] for name in ("horseshoe", "pcp")}))
