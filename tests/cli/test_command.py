import io
import json
import os
import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from jaxband._cli import choices
from jaxband._cli.main import main
from jaxband._cli.noise_choice import build_study_noise
from jaxband._cli.parser import build_parser
from tests.helpers import covers, observed, output, python
from tests.reference.standard import data

X, Y, CURVE = data(0)
MODEL = "--eta 30 --amplitude 1 --domain 0 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"x": X, "=cost $a^$": Y}).to_csv("data.csv", index=False)

    def run(line, code=0):
        found = main([*line.split(), "--no-cache"])
        out, err = capsys.readouterr()
        assert found == code, err
        return out, " ".join(err.split())

    return run


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_fit_save_and_predict(run, tmp_path):
    out, err = run(f"fit data.csv {MODEL} --points 201 --save kept --plot band.svg")
    band = table(out)
    assert list(band) == ["x", "lower", "estimate", "upper"]
    expected = jb.fit(X, Y, jb.PaleyWiener(30.0))(band.x)
    np.testing.assert_allclose([band.lower, band.upper], expected, atol=1e-9)
    assert "With probability at least 95.5%" in err
    assert "No diagnostic test failed (lack of fit, serial correlation, skew, missed" in err
    assert "=cost $a^$" in (tmp_path / "band.svg").read_text()
    assert run("predict kept --points 201 --quiet") == (out, "")
    document = json.loads(run("predict kept --at 0.5 -1e3 --json")[0])
    assert document["upper"] == [pytest.approx(band.upper[100]), None]


def test_standard_input_in_a_real_process(run, tmp_path):
    with open("data.csv") as stream:
        out = output(python("-m", "jaxband", "fit", "-", *MODEL.split(), stdin=stream))
    np.testing.assert_allclose(table(out), table(run(f"fit data.csv {MODEL}")[0]), atol=1e-9)


def test_estimated_assumptions_are_declared(run):
    out, err = run("fit data.csv --json --quiet")
    document = json.loads(out)
    assert "not covered by the guarantee" in err
    assert set(document["estimated"]) >= {"kernel", "lengthscale", "norm-bound", "center"}
    assert not document["guaranteed"]
    assert covers((document["lower"], document["upper"]), CURVE(document["x"]))
    flags = " ".join(f"--{flag} {value}" for flag, value in document["estimated"].items())
    again = json.loads(run(f"fit data.csv --json {flags}")[0])
    assert again["guaranteed"]
    assert again["upper"] == document["upper"]


def test_exit_codes_and_no_output_without_a_band(run, tmp_path):
    (tmp_path / "out.csv").write_text("old")
    assert "contradict" in run(f"fit data.csv {MODEL} --center 50 --output out.csv", 3)[1]
    assert (tmp_path / "out.csv").read_text() == "old"
    pd.DataFrame({"x": X, "y": Y + 0.3 * np.sin(60 * X)}).to_csv("wave.csv", index=False)
    assert "Lack of fit" in run(f"fit wave.csv {MODEL} --strict --quiet --output out.csv", 4)[1]
    assert len(pd.read_csv("out.csv")) == 200


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv", "absent.csv: No such file"),
        ("fit .", "Is a directory"),
        ("fit data.csv --output ./data.csv", "is the input file"),
        ("fit data.csv --save link.csv", "is the input file"),
        ("fit data.csv --save a --output a", "same file"),
        ("fit data.csv --output nowhere/a", "folder that exists"),
        ("fit data.csv --plot a.txt", "must end in"),
        ("fit data.csv --points 0", "--points must be at least 2"),
        ("fit data.csv --y height", "none of the columns"),
        ("fit data.csv --cutoff 1e9 --amplitude 1", "Lower the cutoff"),
        ("fit data.csv --cutoff 0", "cutoff must be above 0"),
        ("fit data.csv --period 11h", "--date-format"),
        ("fit data.csv --limit 1", "--limit does not apply"),
        ("fit data.csv --noise bounded", "needs --limit"),
        ("fit data.csv --kernel matern32", "needs --lengthscale"),
        ("fit data.csv --domain 0 0.5", "outside the domain"),
        (f"fit data.csv {MODEL} --confidence 95", "confidence"),
        ("fit data.csv --y 1 --y=2", "needs a column for x"),
        ("predict data.csv", "not a saved"),
        ("coverage --trials 0", "trials"),
    ],
)
def test_mistakes_get_a_message(run, line, message, tmp_path):
    (tmp_path / "link.csv").hardlink_to("data.csv")
    before = (tmp_path / "data.csv").read_bytes()
    assert message in run(line, 2)[1]
    assert (tmp_path / "data.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--period 0.5 --amplitude 2 --center -1", jb.BandLimited(2, 2, center=-1)),
        ("--bands 0:0,3:4", jb.MultiBand([(0, 0), (3, 4)])),
        ("--eta 9 --tail-energy 0.5", jb.PaleyWiener(9, 0.5)),
        (
            "--cutoff 1,2 --domain 0 1 --domain -1 1",
            jb.BandLimited((1, 2), domain=[(0, 1), (-1, 1)]),
        ),
        (
            "--kernel matern32 --lengthscale 0.3 --norm-bound 2",
            jb.KernelBall(jb.Matern(0.3, 1.5), 2),
        ),
        ("--noise exchangeable --std-bound 2", jb.Exchangeable(2)),
        ("--noise robust --noise-scale 2", jb.Robust(2)),
        ("--noise gaussian", jb.Gaussian()),
        ("--noise sub-gaussian --scale 2", jb.SubGaussian(2)),
        ("--noise bounded --limit 2", jb.Bounded(2)),
        ("--noise noiseless", jb.Noiseless()),
        ("--noise poisson", jb.Poisson()),
        ("--noise-memory 0.01", jb.Correlated(0.01)),
        ("--noise rotations", jb.Invariant(jb.Rotations())),
        ("--noise signed-permutations", jb.Invariant(jb.SignFlips() * jb.Permutations())),
        ("--method refined --d 5 --no-refine-norm", jb.Refined(5, refine_norm=False)),
        ("--method original --perturb first_d", jb.Original(perturb="first_d")),
    ],
)
def test_flags_reach_every_choice(flags, expected):
    args = build_parser().parse_args(["coverage", *flags.split()])
    built = (
        choices.build_space(args, None)[0],
        build_study_noise(args),
        choices.build_method(args),
    )
    assert repr(expected) in map(repr, built)


def test_dates_keep_their_zone(run):
    times = pd.Timestamp("2024-05-01T00:00+02:00") + pd.to_timedelta(np.arange(60), "h")
    pd.DataFrame({"t": times, "y": np.sin(np.arange(60) / 4)}).to_csv("dated.csv", index=False)
    band = table(
        run("fit dated.csv --period 1d --amplitude 2 --noise noiseless --points 60 --save kept")[0]
    )
    assert band.x.tolist() == [time.isoformat() for time in times]
    assert table(run("predict kept --at 2024-05-01T04:00")[0]).estimate[0] == pytest.approx(
        np.sin(1)
    )


def test_coverage_command(run):
    document = json.loads(run("coverage --cutoff 1 --noise gaussian --n 50 --trials 16 --json")[0])
    assert document["trials"] == 16
    assert document["interval"][0] < document["rate"] <= document["interval"][1]


def test_help_does_not_load_jax():
    process = python("-X", "importtime", "-m", "jaxband", "fit", "--help", stderr=subprocess.STDOUT)
    text = output(process)
    assert "--cutoff" in text
    assert "numpy" not in text


def test_the_command_limits_blas_threads_and_quiets_xla_before_they_load():
    code = (
        "import os; os.environ.pop('OPENBLAS_NUM_THREADS'); from jaxband._cli.main import main\n"
        "os.environ.pop('TF_CPP_MIN_LOG_LEVEL', None)\n"
        "main(['coverage', '--trials', '0', '--no-cache']); import threadpoolctl\n"
        "print({pool['num_threads'] for pool in threadpoolctl.threadpool_info()})\n"
        "print(os.environ['TF_CPP_MIN_LOG_LEVEL'])"
    )
    assert output(python("-c", code)) == "{1}\n3\n"


@pytest.mark.parametrize(
    ("name", "flags", "most", "note"),
    [
        ("lidar.csv", "--cutoff 0.006 --amplitude 1", 0.2, "221 rows"),
        ("nist_chwirut1.csv", "--cutoff 0.18 --amplitude 150", 7, "214 rows"),
        ("mcycle.csv", "--cutoff 0.054 --amplitude 150 --noise gaussian", 60, "Unequal spread"),
        (
            "noaa_tide_columbia_glacier.csv",
            "--period 11h --noise gaussian",
            0.3,
            "Serial correlation",
        ),
        (
            "mauna_loa_co2.csv",
            "--date-format %Y%m%d --period 0.909y --amplitude 60 --center 340",
            5.1,
            "Lack of fit",
        ),
    ],
)
def test_observed_data(run, name, flags, most, note):
    out, err = run(f"fit {observed(name)} {flags}")
    band = table(out)
    assert 0 < (band.upper - band.lower).median() < most
    assert note in err


def test_far_rows_are_named_by_line_with_their_cure(run):
    pd.DataFrame({"x": X, "y": np.where(np.arange(300) % 100 == 3, -99.99, Y)}).to_csv(
        "far.csv", index=False
    )
    for flags in (MODEL, ""):
        out, err = run(f"fit far.csv {flags} --json --quiet --no-diagnose")
        assert "at line 5, 105, 205. If -99.99 marks no value, pass --missing -99.99." in err
    assert json.loads(out)["far_lines"] == [5, 105, 205]
    document = json.loads(run(f"fit far.csv {MODEL} --json --missing -99.99 --skip-lines 2-3")[0])
    fates = {fate: count for fate, count in document["lines"].items() if count}
    assert fates == {"used": 295, "dropped": 3, "skipped": 2, "header": 1}


def test_durations_in_a_file(run):
    pd.DataFrame({"t": pd.to_timedelta(X * 86400, "s"), "y": Y}).to_parquet("elapsed.parquet")
    run("fit elapsed.parquet --period 5h --amplitude 1.5 --domain 0s 1d --save kept")
    band = table(run("predict kept --at 12h 43200")[0])
    assert covers((band.lower, band.upper), CURVE([0.5, 0.5]))


def test_running_out_of_memory_gets_a_message(run, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr("jaxband._cli.fitting.fit", exhaust)
    assert "Out of memory" in run(f"fit data.csv {MODEL}", 2)[1]


def test_a_new_file_compiles_nothing_and_a_truncated_cache_heals(tmp_path):
    cache = tmp_path / "cache"

    def fit(rows, length):
        np.savetxt(tmp_path / "new.txt", np.column_stack([length * X, Y])[:rows])
        flags = ["--cutoff", 4.8 / length, "--amplitude", length, "--plot", tmp_path / "new.png"]
        line = ["-m", "jaxband", "fit", tmp_path / "new.txt", *flags, "--quiet"]
        process = python(
            *line, env={"JAX_COMPILATION_CACHE_DIR": str(cache)}, stderr=subprocess.STDOUT
        )
        assert "warning" not in output(process)
        return {path.name: path.stat().st_ino for path in cache.glob("*.program")}

    first = fit(300, 2)
    assert sum("values" in name for name in first) == 1
    damaged = next(name for name in first if "flip_signs" in name)
    (cache / damaged).write_bytes((cache / damaged).read_bytes()[:100])
    assert [name for name, _ in fit(270, 7).items() - first.items()] == [damaged]
    assert (cache / damaged).stat().st_size > 1000


def test_the_cache_holds_only_the_users_own_working_programs(tmp_path):
    folder = tmp_path / "cache"
    np.savetxt(tmp_path / "data", np.column_stack([X, Y])[:20])
    model = "--cutoff 0.1 --amplitude 2 --noise sub-gaussian --scale 1"

    def command(line):
        env = {
            "JAX_COMPILATION_CACHE_DIR": str(folder),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        out = output(python("-m", "jaxband", *f"{line} {model}".split(), env=env, cwd=tmp_path))
        return out, {path.name: path.stat().st_ino for path in folder.glob("*")}

    plain, written = command("fit data --no-cache")
    assert written == {}
    first, written = command("fit data")
    assert all(name.endswith(".program") for name in written)
    # This one loads, and then fails on its arguments.
    broken, other = (next(folder.glob(f"{name}*")) for name in ("regress_sample", "tabulate"))
    broken.write_bytes(other.read_bytes())
    second, mended = command("fit data")
    assert plain == first == second
    assert [name for name, _ in mended.items() - written.items()] == [broken.name]

    study, written = command("coverage --n 3 --trials 2")
    assert command("coverage --n 3 --trials 2") == (study, written)
    if os.getuid() == 0:
        os.chown(entry := next(folder.glob("study*")), 12345, 12345)
        assert command("coverage --n 3 --trials 2")[0] == study
        assert entry.stat().st_uid == 0


def test_errors_and_weights_in_a_file(run):
    sd = np.where(np.arange(300) % 4, 0.1, 3.0)
    y = CURVE(X) + np.random.default_rng(0).normal(0, sd)
    pd.DataFrame({"a": X, "b": y, "sd": sd}).to_csv("errors.csv", index=False)
    pd.DataFrame({"a": X, "w": sd**-2, "b": y}).to_csv("weights.csv", index=False)
    band = table(run(f"fit errors.csv {MODEL} --yerr sd --plot bars.svg")[0])
    expected = jb.fit(X, y, jb.PaleyWiener(30.0), weights=sd**-2)(band.x)
    np.testing.assert_allclose([band.lower, band.upper], expected, atol=1e-8)
    np.testing.assert_allclose(
        table(run(f"fit weights.csv {MODEL} --weights w")[0]), band, atol=1e-8
    )
    pd.DataFrame({"a": X, "b": y, "sd": sd * (np.arange(300) != 5)}).to_csv("zero.csv", index=False)
    assert "Line 7, column 'sd'" in run(f"fit zero.csv {MODEL} --yerr sd", 2)[1]


def test_with_no_flags_spikes_lead_to_robust_and_a_space_that_the_rows_support(run):
    rng = np.random.default_rng(0)
    y = CURVE(X) + rng.normal(0, 0.05, 300) + 80 * (rng.random(300) < 0.03)
    pd.DataFrame({"a": X, "b": y}).to_csv("spikes.csv", index=False)
    out, err = run("fit spikes.csv --json")
    document = json.loads(out)
    assert document["estimated"]["noise"] == "robust"
    assert np.median(np.subtract(document["upper"], document["lower"])) < 0.3
    assert "not the mean" in err

    pd.DataFrame({"a": X, "b": np.sin(200 * X)}).to_csv("fast.csv", index=False)
    err = run("fit fast.csv --amplitude 2 --verbose")[1]
    assert "about 25 degrees of freedom" in err
    assert "as fine as 300 rows can support" in err


def test_the_reflectance_is_narrow_where_it_is_quiet(run):
    flags = "--cutoff 0.01 --amplitude 100 --center 60 --points 401"
    for noise in ("symmetric", "robust"):
        band = table(run(f"fit {observed('reflectance.csv')} {flags} --noise {noise}")[0])
        assert band.x[200] == 500
        assert (band.upper - band.lower)[200] < 8


def test_a_long_signal_shows_its_progress(run, monkeypatch):
    counted = []
    monkeypatch.setattr(
        "jaxband._cli.fitting.tqdm", lambda items, **_: counted.append(len(items)) or items
    )
    x = np.arange(3000) / 6
    np.savetxt("long.txt", np.column_stack([x, np.sin(3 * x)]))
    band = table(
        run(
            "fit long.txt --cutoff 0.5 --amplitude 2 --noise sub-gaussian --scale 0.1 --no-diagnose"
        )[0]
    )
    assert covers((band.lower, band.upper), np.sin(3 * band.x))
    assert counted == [32]


def test_a_repeated_flag_is_pointed_out(run):
    assert "--key is given 2 times" in run(f"fit data.csv {MODEL} --key 1 --key 2")[1]


@pytest.mark.parametrize("kind", ["events", "rare events", "counts"])
def test_an_outcome_is_not_called_a_mark(run, kind):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 300)
    y = rng.poisson(0.25, 300) if kind == "counts" else rng.random(300) < 0.1 / len(kind) ** 0.5
    pd.DataFrame({"x": x, "y": y * 1}).to_csv("outcomes.csv", index=False)
    for flags in ("", "--cutoff 1 --amplitude 0.3 --center 0.1"):
        assert "--missing" not in run(f"fit outcomes.csv {flags}")[1]
    pd.DataFrame({"x": x, "y": np.where(x == 0, -99, y)}).to_csv("marked.csv", index=False)
    assert "--missing -99" in run("fit marked.csv --cutoff 1 --amplitude 1")[1]


def test_robust_is_not_chosen_for_skewed_y(run):
    y = (40 + 30 * X) * np.random.default_rng(0).lognormal(0, 1.2, 300)
    pd.DataFrame({"x": X, "y": y}).to_csv("costs.csv", index=False)
    out, err = run("fit costs.csv --json")
    assert "noise" not in json.loads(out)["estimated"]
    assert "robust" not in err


def test_questions_in_words_and_as_json(run):
    asked = "--ask slope 0.5 --ask difference 0.2 0.7 --ask integral 0 0.5 --ask minimum"
    band = jb.fit(X, Y, jb.PaleyWiener(30.0))
    lines = run(f"fit data.csv {MODEL} {asked} --ask crossing 0 --ask above 9 --save b")[
        0
    ].splitlines()
    answers = json.loads(run(f"predict b {asked} --ask crossing 0 --json")[0])["answers"]
    least = band.minimum()
    exact = band.derivative(0.5), band.difference(0.2, 0.7), band.integral(0, 0.5)
    for line, facts, bounds in zip(
        lines, answers, [*exact, (least.lower, least.upper)], strict=False
    ):
        np.testing.assert_allclose([facts["lower"], facts["upper"]], bounds, atol=1e-7)
        low, high = map(float, re.search(r"between (\S+) and (\S+)\.( |$)", line).groups()[:2])
        assert low <= bounds[0] < bounds[1] <= high < low + 1.02 * (bounds[1] - bounds[0])
    np.testing.assert_allclose(answers[4]["intervals"], band.crossing(0), atol=1e-7)
    assert lines[4].startswith("The curve can equal 0 only for x from")
    assert lines[5:] == [
        "Nowhere is the curve surely above 9 within the range searched, from 0 to 1."
    ]


def test_cropping_counts_the_rows_that_it_leaves_out(run):
    out, err = run(f"fit data.csv {MODEL} --crop 0.01 0.99 --json")[:2]
    kept, document = (X >= 0.01) & (X <= 0.99), json.loads(out)
    assert f"Left out {np.sum(~kept)} of 300 rows" in err
    assert (document["rows"], document["lines"]["used"]) == (kept.sum(), kept.sum())
    expected = jb.fit(X[kept], Y[kept], jb.PaleyWiener(30.0))(document["x"])
    np.testing.assert_allclose([document["lower"], document["upper"]], expected, atol=1e-7)
