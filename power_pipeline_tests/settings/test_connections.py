import pytest

from power_pipeline.errors import InputError
from power_pipeline.settings.project import Settings, load_settings

URL = 'url = "postgresql://reader:zebra@db.test/grid"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'[sources]\nname = "a"\n{URL}', "two pairs of brackets"),
        (f'[[sources]]\nname = "a"\n{URL}', "a database needs a `query`"),
        (f'[[sources]]\n{URL}query = "x"', "sources.1.name: Field required"),
        (f'[[sources]]\nname = "../a"\n{URL}query = "x"', "cannot name a folder"),
        (f'[[sources]]\nname = "a"\n{URL}querry = "x"', "Did you mean 'query'?"),
        (f'[[sources]]\nname = "a b"\n{URL}query = "x"\n[[sources]]\nname = "A-b"\n{URL}query = "x"', "too alike"),
        ('[[sources]]\nname = "a"\nurl = ["zebra"]', "should be a valid string"),
        (f"[[outputs]]\n{URL}", "a database needs a `table`"),
        (f'[[outputs]]\n{URL}table = "t"\nformat = "csv"', "not both"),
        ('[webhook]\nurl = "chat.test/zebra"', "starts with https://"),
        ('heartbeat = "https://beat.test/zebra"', "heartbeat"),
        ('public_url = "https://ada:zebra@forecast.test"', "no path and no login"),
        ('public_url = "https://forecast.test/load"', "no path and no login"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_repeated(tmp_path, text, message):
    (tmp_path / "power_pipeline.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        load_settings(tmp_path)
    assert message in str(refusal.value)
    assert "zebra" not in str(refusal.value)


def test_the_public_address_is_spelled_as_a_browser_sends_it():
    assert Settings(public_url="HTTPS://Forecast.Test:443/").public_url == "https://forecast.test"
    assert Settings(public_url="https://forecast.test:8443").public_url == "https://forecast.test:8443"
