"""What a user could do without stantl. Each gives its linear predictor on the test rows."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from pairs import Pair
from sklearn import linear_model

from stantl.families.partial_likelihood import partial_likelihood
from stantl.outcomes import Survival

Predictions = dict[str, np.ndarray]


def matrices(pair: Pair, *tables: pd.DataFrame) -> list[np.ndarray]:
    """Dummy-coded columns: numbers in units of the first table's sds, 0/1 columns doubled."""
    x = pd.get_dummies(pd.concat(tables)[pair.predictors], drop_first=True).to_numpy(float)
    first = x[: len(tables[0])]
    binary = np.isin(x, (0, 1)).all(axis=0) | (first.std(axis=0) == 0)
    x = (x - first.mean(axis=0)) / np.where(binary, 0.5, first.std(axis=0))
    return np.split(x, np.cumsum([len(table) for table in tables])[:-1])


def baselines(pair: Pair, train: pd.DataFrame, test: pd.DataFrame) -> Predictions:
    """Those that suit the pair's family."""
    responses = (table[pair.outcome].to_numpy(float).squeeze() for table in (pair.source, train))
    method = {"gaussian": linear, "bernoulli": logistic, "cox": cox}[pair.family]
    return method(*matrices(pair, pair.source, train, test), *responses)


def linear(
    big: np.ndarray, train: np.ndarray, test: np.ndarray, y_big: np.ndarray, y: np.ndarray
) -> Predictions:
    """Ridge and lasso are cross-validated."""
    source = linear_model.LinearRegression().fit(big, y_big)
    fitted, as_is = source.predict(train), source.predict(test)
    ridge = linear_model.RidgeCV(np.logspace(-2, 5, 50))
    lasso = linear_model.LassoCV(cv=5, max_iter=5000)
    return {
        "source": as_is,
        "new intercept": as_is + np.mean(y - fitted),
        "recalibrated": np.polyval(np.polyfit(fitted, y, 1), as_is),
        "target ridge": ridge.fit(train, y).predict(test),
        "residual ridge": as_is + ridge.fit(train, y - fitted).predict(test),
        "residual lasso": as_is + lasso.fit(train, y - fitted).predict(test),
    }


def logistic(
    big: np.ndarray, train: np.ndarray, test: np.ndarray, y_big: np.ndarray, y: np.ndarray
) -> Predictions:
    """Both the source and the target's own fit have a cross-validated ridge."""
    model = linear_model.LogisticRegressionCV(cv=5, scoring="neg_log_loss", max_iter=2000)
    fitted, as_is = map(model.fit(big, y_big).decision_function, (train, test))
    level = sm.GLM(y, np.ones(len(y)), sm.families.Binomial(), offset=fitted).fit().params
    line = sm.GLM(y, sm.add_constant(fitted), sm.families.Binomial()).fit().params
    return {
        "source": as_is,
        "new intercept": as_is + level[0],
        "recalibrated": line[0] + line[1] * as_is,
        "target ridge": model.fit(train, y).decision_function(test),
    }


def ridge_cox(x: np.ndarray, y: Survival, penalty: float) -> np.ndarray:
    """The penalised maximum of the partial likelihood."""
    coef = np.zeros(x.shape[1])
    for _ in range(25):
        _, score, curvature = partial_likelihood(y, x, x @ coef)
        step = np.linalg.solve(curvature + penalty * np.eye(len(coef)), score - penalty * coef)
        coef += step / max(1, np.abs(step).max())
    return coef


def cox(
    big: np.ndarray, train: np.ndarray, test: np.ndarray, y_big: np.ndarray, y: np.ndarray
) -> Predictions:
    """The ridge is chosen by Verweij and van Houwelingen's cross-validated partial likelihood."""

    times = Survival.from_array(y)

    def score(penalty: float) -> float:
        total = 0.0
        for kept in (np.arange(len(y)) % 5 != fold for fold in range(5)):
            eta = train @ ridge_cox(train[kept], times[kept], penalty)
            total += partial_likelihood(times, train, eta)[0]
            total -= partial_likelihood(times[kept], train[kept], eta[kept])[0]
        return total

    return {
        "source": test @ ridge_cox(big, Survival.from_array(y_big), 1e-6),
        "target ridge": test @ ridge_cox(train, times, max(np.logspace(-0.5, 3, 8), key=score)),
    }
