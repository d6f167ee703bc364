import pytest

from edgetwin import InputError, preset
from edgetwin.config import read_config

CLEAN = """# café
preset = "memetracker"
period = 5
capacity = 1200
caching_cost = 0.25
H = 2
h = 4
"""


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ";\n\n"),
        CLEAN.replace("\n", "  # why\n"),
        CLEAN.replace("0.25", "0,25"),
        CLEAN.replace("1200", "1,200"),
        CLEAN.replace("1200", '"1 200"'),
        CLEAN.replace('"memetracker"', "\u201cMemeTracker\u201d"),
        CLEAN.replace('"', "").replace(" =", ":"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("caching_cost", "  Caching Cost"),
        f"My settings for the news site\n```toml\n{CLEAN}```\n",
    ],
)
def test_a_configuration_however_it_was_saved(data, save):
    settings = read_config(save(data, "edgetwin.toml"))
    expected = preset("memetracker", period=5, capacity=1200, caching_cost=0.25, blocks=2, heads=4)
    assert preset(settings.pop("preset"), **settings) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period = 5\ncapcity = 3", "line 2: unknown parameter 'capcity': did you mean capacity?"),
        ("capacity 3\nperiod = 5", "line 1: expected name = value"),
        ("capacity = lots", "line 1: capacity must be a whole number"),
        ("capacity =", "line 1: capacity must be"),
        ("capacity = 1.200", "write 1.2 or 1200"),
        ("max_fee = 1,250", "write 1.25 or 1250"),
        ("period = 5\nperiod = 6", "line 2: period is set twice"),
        ("[market]\nperiod = 5", "line 1: the file has no sections"),
        ('preset = "nope"', "line 1: unknown preset"),
        ("time,id\nnoon,a", "line 1: expected name = value"),
        pytest.param("#" * 2_000_000, "over 1 MiB", id="huge"),
    ],
)
def test_a_wrong_configuration_is_named(text, message, save):
    with pytest.raises(InputError) as refusal:
        read_config(save(text, "edgetwin.toml"))
    assert "edgetwin.toml" in str(refusal.value) and message in str(refusal.value)


def test_purchases_are_checked_against_the_files_own_period(save):
    assert preset(**read_config(save("purchase_every = 3\nperiod = 6"))).purchase_every == 3
