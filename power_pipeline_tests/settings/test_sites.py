import pytest

from power_pipeline.errors import InputError
from power_pipeline.settings.sites import Site, load_sites

PLAIN = "site,station,latitude,limit\nÅsen,007,59.5,1200.5\nNA,,,\n"
EXPECTED = {"Åsen": Site(site="Åsen", station="007", latitude=59.5, limit=1200.5), "NA": Site(site="NA")}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "sites.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_sites(tmp_path)

    return read


def test_the_file_is_optional(tmp_path, read):
    assert load_sites(tmp_path) == read("") == read("site,station\n") == {}


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        PLAIN.replace("1200.5", '"1,200.5"').replace("NA,,", "NA,,#N/A"),
        PLAIN.replace("Å", "A\u030a").replace(",", " , "),
        PLAIN.replace("site,station,latitude,limit", "SITE,Weather Station,Lat,Limits"),
        "Our sites\n\n" + PLAIN.replace("\n", ",\n") + ",,,\n\n",
        PLAIN + "NA\n",
        "owner,site,state,altitude,station,latitude,limit\nx,Åsen,y,3,007,59.5,1200.5\nx,NA,y,3,,,\nnote\n",
    ],
)
def test_what_spreadsheets_do_changes_nothing(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize("text", ["Limits (kW)\na,5", "limit_kW\na,5", "limit [kW]\na,5", "limit,limit_unit\na,5,kW"])
def test_a_limit_may_state_its_unit(read, text):
    assert read(f"site,{text}\n") == {"a": Site(site="a", limit=5, limit_unit="kW")}


def test_one_column_of_names_with_spaces(read):
    assert "Acacia Ridge" in read("site\nAcacia Ridge\nBlack Mountain\nArana Hills\nHolland Park\nWest End\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,station\na,b\n", "no column is named 'site'"),
        ("site,lattitude\na,1\n", "line 1.*Did you mean 'latitude'"),
        ("site,station,Station\na,b,c\n", "two columns are named 'station'"),
        ("site,timezone\na,Europe/Olso\n", "line 2, timezone.*Did you mean 'Europe/Oslo'"),
        ("site,latitude\na,95\n", "line 2, latitude"),
        ("site,latitude\na,59,5\n", "line 2: the row has more cells"),
        ('site,limit\na,"1,200"\n', "line 2, limit.*thousands or a fraction"),
        ("site,station\na,b\na,c\n", "line 3: 'a' is listed twice"),
        ("site,limit\na,2 MW\n", "line 2, limit: '2 MW' is not a plain number.*in the header"),
        ("site,limit_mw,reverse_limit (kW)\na,2,3\n", "different units"),
        ("site,limit,limit_unit\na,2,A\n", "'A' is not a unit of power"),
        ("site,station\n,b\n", "line 2, site"),
    ],
)
def test_mistakes_are_refused_with_their_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
