"""Fitted models of other libraries. None of those libraries is imported to read them."""

from stantl.reading.objects import lifelines, sklearn, statsmodels
from stantl.reading.objects.probe import FittedModel, library_class

_READERS = {
    "statsmodels": statsmodels.read,
    "sklearn": sklearn.read,
    "sksurv": sklearn.read,
    "lifelines": lifelines.read,
}


def library_of(obj: object) -> str | None:
    """Return the supported library that ``obj``'s class or a base class is from, or None."""
    home = library_class(obj, *_READERS).__module__.partition(".")[0]
    return home if home in _READERS else None


def read(obj: object) -> FittedModel:
    """The coefficients of a fitted model, not yet checked against its predictions."""
    return _READERS[str(library_of(obj))](obj)
