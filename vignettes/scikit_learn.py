# %% [markdown]
# # From a scikit-learn network, and back into it
#
# A network has learned to tell odd digits from even ones, but has only seen 0 to 4. We have 60
# labelled images of 5 to 9. This page updates the network's last layer on those, and puts the new
# weights back.

# %%
import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import accuracy_score, log_loss
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import stantl
from stantl.estimators import TransferClassifier

pixels, digit = load_digits(return_X_y=True)
x, y, old = pixels / 16, digit % 2, digit < 5
network = MLPClassifier((64, 32), max_iter=300, random_state=0).fit(x[old], y[old])
x_few, x_test, y_few, y_test = train_test_split(x[~old], y[~old], train_size=60, random_state=0)


def score(model: object) -> str:
    risk = model.predict_proba(x_test)[:, 1]
    return (
        f"accuracy {accuracy_score(y_test, risk > 0.5):.2f}, log loss {log_loss(y_test, risk):.2f}"
    )


print("as it is:", score(network))

# %% [markdown]
# ## The update
#
# The last layer's inputs are the last hidden layer, so a pipeline computes that first. The
# estimator takes the network itself as its source.


# %%
def hidden(images: np.ndarray) -> np.ndarray:
    for weights, bias in zip(network.coefs_[:-1], network.intercepts_[:-1], strict=True):
        images = np.maximum(images @ weights + bias, 0)
    return images


head = TransferClassifier(network, prior=stantl.PCP(slope=True), draws=2000, random_state=1)
model = make_pipeline(FunctionTransformer(hidden), head)
print(f"cross-validated accuracy: {cross_val_score(model, x_few, y_few, cv=3).mean():.2f}")
print("updated:", score(model.fit(x_few, y_few)))

# %% [markdown]
# The whole posterior is in `head.fit_`. Its calibration plot scores each of the 60 images as if it
# had been left out.

# %%
head.fit_.plot("calibration")

# %% [markdown]
# ## Back into the network
#
# `coef_` and `intercept_` are posterior means. The network then runs without stantl. It classifies
# almost as the estimator does, but it is more confident, since it no longer averages over the
# posterior.

# %%
network.coefs_[-1], network.intercepts_[-1] = head.coef_.T, head.intercept_
print("with the new weights:", score(network))
