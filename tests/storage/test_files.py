import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import stantl
from stantl import checks
from stantl.api.source import record_of
from stantl.storage import document
from tests.helpers import DATA, aligned, python, quick

SAVED = DATA / "saved"


def test_a_source_round_trips_as_readable_json(big, tmp_path):
    source = stantl.fit_source("y ~ scale(x) + g + z + I(2 * z)", big)
    source.save(tmp_path / "a.json")
    loaded = stantl.load(tmp_path / "a.json")
    pd.testing.assert_frame_equal(loaded.summary(), source.summary(), check_exact=True)
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    assert json.loads((tmp_path / "a.json").read_text())["terms"][1]["term"] == "scale(x)"
    assert (tmp_path / "a.json").stat().st_size < 3000


def test_a_fit_loads_in_a_new_process_without_stan(big, small, tmp_path):
    formula = "y ~ poly(x, 2) + g + offset(z)"
    fit = stantl.fit(formula, small, stantl.fit_source(formula, big), seed=1)
    fit.save(tmp_path / "my fit")
    big.to_pickle(tmp_path / "new")
    code = (
        "import sys; sys.modules['stanli'] = sys.modules['cmdstanpy'] = None\n"
        "import stantl, pandas; fit = stantl.load('my fit')\n"
        "for table in (fit.summary(), fit.glance(), fit.predict(pandas.read_pickle('new'))):\n"
        "    print(table.to_csv(), end='')"
    )
    expected = fit.summary().to_csv() + fit.glance().to_csv() + fit.predict(big).to_csv()
    assert python(code, cwd=tmp_path).stdout.strip() == expected.strip()


@pytest.mark.parametrize("kind", ["regression", "stan", "exact"])
def test_copies_are_whole(kind, fitted, tmp_path):
    fit = (
        fitted
        if kind == "regression"
        else stantl.fit_means([0.1, 3, 0], None, n=2, sigma=1, method=kind, seed=1)
    )
    fit.save(tmp_path / "fit.json")
    for other in (
        pickle.loads(pickle.dumps(fit)),
        copy.deepcopy(fit),
        stantl.load(tmp_path / "fit.json"),
    ):
        for method in ("summary", "glance", "draws", "matches", "weights", "loo"):
            pd.testing.assert_frame_equal(getattr(other, method)(), getattr(fit, method)())


@pytest.mark.parametrize("path", sorted(SAVED.glob("*-v*.json")), ids=lambda path: path.stem)
def test_files_of_every_format_version_still_load(path):
    loaded = stantl.load(path)
    expected = pd.read_csv(path.with_suffix(".summary.csv"), dtype={"term": str})
    pd.testing.assert_frame_equal(loaded.summary(), expected, check_dtype=False, atol=1e-6)
    if (predicted := path.with_suffix(".predict.csv")).exists():
        new = pd.read_csv(predicted)
        times = {"times": 0.5} if path.stem.startswith(("cox", "fine-gray")) else {}
        columns = ["estimate", "conf_low", "conf_high"]
        pd.testing.assert_frame_equal(loaded.predict(new, **times)[columns], new[columns])


def test_a_source_of_version_two_keeps_its_meaning():
    details = record_of(stantl.load(SAVED / "source-v2.json")).details
    assert (details.event.label, details.contrasts) == ("dead", {"grade": "treatment"})
    assert (details.parts["gradeII"], details.references) == (("grade", "II"), [("grade", "I")])


@pytest.mark.parametrize("name", ["source-v1.json", "regression-v1.json"])
def test_a_damaged_or_newer_file_is_refused(name, tmp_path):
    text, path = (SAVED / name).read_text(), tmp_path / "file.json"
    for damaged, message in (
        (text[: len(text) // 2], "truncated"),
        ("", "truncated"),
        ("[1, 2]", "not a file that"),
        (text.replace('"version": 1', '"version": 99'), "version 99.*Upgrade"),
        (text.replace('"terms"', '"turns"'), "damaged.*terms"),
    ):
        path.write_text(damaged)
        with pytest.raises(ValueError, match=message):
            stantl.load(path)


def test_a_changed_array_fails_its_checksum(tmp_path):
    content = json.loads((SAVED / "regression-v1.json").read_text())
    content["source"]["base64"] = "AAAA" + content["source"]["base64"][4:]
    (tmp_path / "fit.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="checksum"):
        stantl.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    "call", ["open('ran', 'w')", "__import__('os').mkdir('ran')", "np.save('ran', x)", "spy(x)"]
)
def test_a_file_cannot_run_code(call, small, tmp_path, monkeypatch):
    def spy(values):
        (tmp_path / "ran").touch()

    monkeypatch.chdir(tmp_path)
    quick("y ~ log(x)", small, None).save("fit.json")
    (tmp_path / "fit.json").write_text((tmp_path / "fit.json").read_text().replace("log(x)", call))
    with pytest.raises(stantl.StantlError):
        stantl.load("fit.json").predict(small)
    with pytest.raises(stantl.StantlError):
        stantl.fit("y ~ x", small, "fit.json")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.json"]


def test_own_functions_are_passed_to_load(small, tmp_path):
    def double(values):
        return 2 * values

    fit = stantl.fit("y ~ double(x)", small, None, prior="pcp", seed=1)
    fit.save(tmp_path / "fit.json")
    with pytest.raises(ValueError, match="functions="):
        stantl.load(tmp_path / "fit.json").predict(small)
    assert (
        stantl.load(tmp_path / "fit.json", functions={"double": double})
        .predict(small)
        .equals(fit.predict(small))
    )
    assert pickle.loads(pickle.dumps(fit)).coef.equals(fit.coef)


def test_a_failed_write_leaves_the_old_file(source, tmp_path):
    def pieces():
        yield "{"
        raise KeyboardInterrupt

    source.save(tmp_path / "s.json")
    with pytest.raises(KeyboardInterrupt):
        document.write(tmp_path / "s.json", pieces())
    assert [path.name for path in tmp_path.iterdir()] == ["s.json"]
    np.testing.assert_array_equal(stantl.load(tmp_path / "s.json").coef, source.coef)
    with pytest.raises(ValueError, match="Cannot write"):
        source.save(tmp_path / "no folder" / "s.json")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.json").open("wb") as stream:
        stream.truncate(checks.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="over the limit"):
        stantl.load(tmp_path / "huge.json")


def test_a_model_that_an_earlier_release_fitted_keeps_its_meaning(tmp_path):
    """The files and the predictions are cc184f3's, for terms that it read otherwise than R."""
    rows = pd.read_csv(SAVED / "former" / "predictions.csv")
    for name in ("source", "fit"):
        loaded = stantl.load(SAVED / "former" / f"{name}.json")
        loaded.save(tmp_path / "again.json")
        for model in (loaded, stantl.load(tmp_path / "again.json"), stantl.as_source(loaded)):
            np.testing.assert_allclose(model.predict(rows)["estimate"], rows[name], atol=1e-7)
        target = aligned("y ~ source()", rows.assign(y=rows["y"] + 0.01), loaded)
        found = target.rows.x @ target.sources["source"].belief.mean
        np.testing.assert_allclose(found, rows[name], atol=1e-7)


def test_an_imputed_fit_of_an_earlier_release_still_fills_gaps():
    rows = pd.read_csv(SAVED / "former" / "predictions.csv")
    gappy = rows.assign(
        x=rows["x"].mask(rows.index % 5 == 0), k=rows["k"].mask(rows.index % 7 == 0)
    )
    found = stantl.load(SAVED / "former" / "imputed.json").predict(gappy)
    errors, whole = (found["estimate"] - rows["imputed"]).abs(), gappy.notna().all(axis=1)
    assert errors[whole].max() < 1e-7
    # The gaps get other random draws now, which matter little beside a row's uncertainty.
    assert (errors / (found["conf_high"] - found["conf_low"])).max() < 0.2


@pytest.mark.parametrize(
    ("term", "version"),
    [
        ("I(x %/% 2)", 1),
        ("I(3 * x %/% 2)", 6),
        ("cut(x, c(0, 3, 9), FALSE)", 6),
        ("bs(x, knots=c(2, 3), Boundary.knots=c(0, 6))", 1),
        ("bs(x, knots=c(3, 2), Boundary.knots=c(0, 6))", 6),
    ],
)
def test_only_names_that_earlier_releases_would_misread_need_version_six(
    term, version, big, tmp_path
):
    source = stantl.fit_source(f"y ~ {term}", big)
    source.save(path := tmp_path / "source.json")
    assert json.loads(path.read_text())["version"] == version
    pd.testing.assert_frame_equal(stantl.load(path).predict(big), source.predict(big))


def test_a_read_only_file_is_kept(fitted, tmp_path):
    (path := tmp_path / "final").write_text("old")
    path.chmod(0o444)
    for write in (fitted.save, fitted.report, stantl.as_source(fitted).save):
        with pytest.raises(ValueError, match=r"Cannot write .* read-only"):
            write(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("final", "old")]
