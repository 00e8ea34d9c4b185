"""Values beyond a limit of measurement are never dropped in silence."""

import pytest

import jaxband as jb
from jaxband._tables.options import ReadOptions
from jaxband._tables.table import reader

BELOW = ["BLQ", "bql", "BLOQ", "BDL", "<LOQ", "< LOD", "LLOQ", "<0.5", "≤1", "<=1", "BLQ<(0.5)"]
WORDS = ["ND", "n.d.", "NQ", "Not detected", "non-detect", "Undetermined", "below limit"]
ABOVE = [">100", "ALQ", "AQL", ">ULOQ", "OVRFLW", "TNTC", "120+"]
REFUSAL = "censored value.*would bias the band.*Write the limit.*--quantile 0.5"


@pytest.mark.parametrize("mark", BELOW + WORDS + ABOVE)
def test_a_censored_y_is_refused_and_dropping_it_warns(read, mark):
    content = f"t,conc\n0,2\n1,{mark}\n2,3\n"
    with pytest.raises(ValueError, match=f"Line 3.*{REFUSAL}") as caught:
        read(content)
    assert "--missing" not in str(caught.value)
    with pytest.warns(jb.BandWarning, match="dropping them biases the band.*--quantile 0.5"):
        assert read(content, missing=[mark]).y.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("y,x\nBLQ,0\n2,1\n3,2\n", {}),
        ("y,x\n2,1\n3,2\nBLQ,3\n", {}),
        ("y,x\n2,0\n" + "BLQ,1\n" * 3 + "3,2\n" * 9, {}),
        ("id,0,1,2\na,BLQ,BLQ,BLQ\nb,1,2,3\n", {"replicates": "id"}),
        ("id,0,1,2\na,1,2,3\nb,BLQ,BLQ,BLQ\n", {"replicates": "id"}),
    ],
)
def test_a_censored_row_is_not_skipped_as_text(read, content, options):
    with pytest.raises(ValueError, match=REFUSAL):
        read(content, **options)


def test_only_y_is_biased_by_dropping(read):
    content = "x,y,state\n1,2,ND\n<1,3,SD\n2,<NA>,SD\n3,4,SD\n"
    with pytest.raises(ValueError, match=r"Line 3.*--missing"):
        read(content, by="state")
    assert read(content, by="state", missing=["<1", "<NA>", "BLQ"]).by_names == ["ND", "SD"]


def test_the_warning_comes_once(tmp_path):
    (path := tmp_path / "data").write_text("t,a,b\n0,ND,1\n1,2,ND\n2,3,ND\n")
    options = ReadOptions(["t"], "a", ["b"], missing=["ND"])
    with pytest.warns(jb.BandWarning) as caught, reader(str(path)) as read:
        assert len(read(options).y) == len(read(options).y) == 3
    assert len(caught) == 1
