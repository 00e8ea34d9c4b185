"""A program written against a release keeps working."""

import json

import pytest

from tests.helpers import ROOT
from tests.reference.interface import describe

RELEASES = sorted((ROOT / "tests" / "fixtures").glob("interface_*.json"))


def assert_accepts(name, now, then):
    """Every call that suited the parameters `then` means the same to the parameters `now`."""
    positional = [p for p in then if p[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
    assert now[: len(positional)] == positional, name
    assert all(parameter in now for parameter in then), name
    assert all(p[2] is not None or p[1].startswith("VAR") for p in now if p not in then), name


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_signatures_and_flags_stand(release):
    then, now = json.loads(release.read_text()), json.loads(json.dumps(describe()))
    for name, parameters in then["names"].items():
        assert_accepts(name, now["names"][name] or [], parameters or [])
    for cls, members in then["members"].items():
        for name, parameters in members.items():
            assert_accepts(f"{cls}.{name}", now["members"][cls][name] or [], parameters or [])
    assert then["status"].items() <= now["status"].items()
    for command, flags in then["flags"].items():
        for flag, old in flags.items():
            new = now["flags"][command][flag]
            assert set(old.pop("choices")) <= set(new.pop("choices")), flag
            if (
                flag == "--y" and old["kind"] != new["kind"]
            ):  # Once, it means what it did. Several are now replicates.
                assert (old.pop("kind"), new.pop("kind")) == ("_StoreAction", "_AppendAction")
            assert new == old, flag
        assert not any(
            new["required"] for flag, new in now["flags"][command].items() if flag not in flags
        )
