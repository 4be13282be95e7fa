import pytest

from app.errors import InvalidInput
from tests.support.exports import counts, placed, table, timed


def chosen(load, content, **mapping):
    return load(content, dry_run=True, **mapping).files[0].mapping


def test_the_time_of_occurrence_comes_before_the_time_of_report(load):
    for header in (
        "Report Date,Occurred On",
        "REPORTDATETIME,OFFENSESTARTDATE",
        "Updated On,Date",
        "dispatch_time,call_received",
        "Closed,Reported",
        "Victim DOB,Entered",
        "fecha_denuncia,fecha_hecho",
        "Incident Report Date,Incident Date",
    ):
        assert chosen(load, timed(header, "2024-06-02 10:00,2024-06-01 09:00"))["time"] == header.split(",")[1]


def test_the_usual_names_of_a_type(load):
    for header, row in {
        "Location Type,Primary Type": "Street,Theft",
        "Description,Category": "Theft of a bicycle,Theft",
        "Crm Cd,Crm Cd Desc": "510,Theft",
        "Crime,Description": "121000,Theft",
        "Initial Call Type,Final Call Type": "Alarm,Theft",
        "Weapon Desc,OFNS_DESC": "Knife,Theft",
        "Barrio,Tipo de delito": "Centro,Hurto",
        "Bezirk,Delikt": "Mitte,Diebstahl",
    }.items():
        content = table(f"date,lon,lat,{header}", f"2024-06-01,-90.25,38.63,{row}")
        assert chosen(load, content)["type"] == header.split(",")[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            timed("Offense Date,Incident Date", "2024-06-01,2024-05-01"),
            "--time 'Offense Date' or --time 'Incident Date'",
        ),
        (
            timed("Occurred,Reported", "2024-06-01,2024-06-02", *[",2024-06-02"] * 3),
            "--time Occurred or --time Reported",
        ),
        (placed("Offense,lon,lat", "Fraud,-90.25,38.63"), "--type type or --type Offense"),
        (placed("lon1,lat1,lon2,lat2", "-90.25,38.63,-90.23,38.64"), "--x lon1 --y lat1 or --x lon2 --y lat2"),
        (placed("address", "1 Main St"), "--x COLUMN --y COLUMN.*'address'"),
        (timed("date", "yesterday"), "'date' has 'yesterday'.*--time COLUMN"),
        (table("date,lon,lat,beat", "2024-06-01,-90.25,38.63,A"), "--type COLUMN.*--default-type NAME"),
    ],
    ids=range(7),
)
def test_a_doubt_names_the_candidates_and_the_flag(load, content, message):
    with pytest.raises(InvalidInput, match=message):
        load(content)


def test_named_columns_are_found_in_any_case_and_a_wrong_name_lists_them(load, stored):
    content = table("Kada,Ką,A,B", "2024-06-01,,-90.25,38.63")
    load(content, time="kada", type="KĄ", x="a", y="b", default_type="Homicide")
    assert stored()[0].type == "Homicide"
    with pytest.raises(InvalidInput, match=r"no column 'when'. The columns: 'Kada', 'Ką'"):
        load(content, time="when")


def test_only_a_column_called_id_or_named_is_the_id_and_a_blank_one_keeps_its_row(load, stored):
    rows = ["7,2024-06-01", "7,2024-06-02", ",2024-06-03", "NULL,2024-06-03"]
    assert counts(load(timed("Case ID,date", *rows), dry_run=True)) == (4, 0, 0, 0)
    assert counts(load(timed("_id,date", *rows), dry_run=True)) == (4, 0, 0, 0)
    assert counts(load(timed("ID,date", *rows), id="none", dry_run=True)) == (4, 0, 0, 0)
    assert counts(load(timed("Case ID,date", *rows), id="Case ID", dry_run=True)) == (3, 1, 0, 0)
    assert counts(load(timed("ID,date", *rows))) == (3, 1, 0, 0)
    assert counts(load(timed("id,date", "7.0,2024-06-02", "1.6E+10,2024-06-02"))) == (0, 0, 1, 1)
    assert "--id none" in load(timed("id,date", *(f"{n},2024-06-01" for n in range(1, 30)))).warnings[0]


def test_marks_are_yes_or_no_columns_or_listed_values(load, stored):
    rows = ["2024-06-01,Y,911", "2024-06-02,no,On View", "2024-06-03,,Self", "2024-06-04,maybe,911"]
    report = load(timed("date,Canceled,How", *rows), officer_initiated="How=on view,SELF")
    assert report.reasons == {"bad_field": 1}
    assert [(e.cancelled, e.officer_initiated) for e in stored()] == [(True, False), (False, True), (False, True)]


@pytest.mark.parametrize("order", [(0, 1), (1, 0), (0, 1, 0, 1, 0)])
def test_a_reversal_withdraws_one_identical_event_whichever_file_comes_first(load, stored, order):
    files = [timed("date,Count", "2024-05-01,1", "2024-05-01,1"), timed("date,Count", "2024-05-01,-1", "2024-06-01,1")]
    for number in order:
        load(files[number])
    assert sorted((event.occurred_at.month, event.cancelled) for event in stored()) == [
        (5, False),
        (5, True),
        (6, False),
    ]


def test_a_reversal_with_an_id_withdraws_only_its_own_classification(load, stored):
    rows = ["a,Fraud,1", "a,Theft,-1", "b,Theft,-1", "b,Fraud,1", "c,Theft,1", "c,Theft,-1"]
    load(table("id,type,n,date,lon,lat", *(f"{row},2024-06-01,-90.25,38.63" for row in rows)), reversal="n")
    assert [(e.type, e.cancelled) for e in stored()] == [("Fraud", False), ("Fraud", False), ("Theft", True)]


KINDS = [("BURG", "Burglary"), ("ASLT", "Assault"), ("ROB", "Robbery")]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("crime_id,offense_de,offense_ca", "{number},{word} {n},{word}"),
        ("incident_n,primary_ty", "{number},{word}"),
        ("Incident,descriptio", "24-{number},{word}"),
        ("Offense,Description", "{number},{word}"),
        ("offense,description", "{code},{word}"),
        ("call_type,description", "{code},{word}"),
        ("call_type,call_type_desc", "4{kind}9,{word}"),
        ("OFFENSE_DESCRIPTION,OFFENSE_CODE_GROUP", "{word} {n},{word}"),
        ("Offense Group,NIBRS Description", "A,{word}"),
        ("delito,categoria_delito", "{word} {half},{word}"),
        ("Apartment Office Prefix,UCR Literal", "APT,{word}"),
        ("description,category", "Seen by a neighbour {kind},{word}"),
    ],
)
def test_the_type_is_chosen_by_what_columns_hold(load, header, row):
    rows = [
        row.format(n=n, half=n % 2, kind=n % 3, number=3_000_100 + 13 * n, code=KINDS[n % 3][0], word=KINDS[n % 3][1])
        for n in range(18)
    ]
    content = table(f"date,lon,lat,{header}", *(f"2024-06-01,-90.25,38.63,{row}" for row in rows))
    assert load(content, dry_run=True).summary.types == {word: 6 for _, word in KINDS}


@pytest.mark.parametrize("name", ["crime_id", "Incident", "Event", "Offense"])
@pytest.mark.parametrize("count", [1, 15])
def test_a_unique_number_is_never_the_type(load, name, count):
    content = table(f"date,lon,lat,{name}", *(f"2024-06-01,-90.25,38.63,{2_400_100 + n}" for n in range(count)))
    with pytest.raises(InvalidInput, match="No column is named as an event type"):
        load(content)
    assert any("holds ids" in warning for warning in load(content, type=name).warnings) == (count > 1)


def test_short_words_are_not_codes_and_one_call_does_not_make_its_notes_the_type(load):
    for row in ("THEFT,Theft from a car", "FIGHT,Fight in progress", "MVC,Two cars and no injuries"):
        content = table("date,lon,lat,Nature,Description", f"2024-06-01,-90.25,38.63,{row}")
        assert chosen(load, content)["type"] == "Nature"


def test_a_named_source_keeps_the_type_column_that_it_began_with(load):
    rows = [f"2024-06-01,-90.25,38.63,{code},{word}" for code, word in KINDS]
    load(table("date,lon,lat,call_type,description", *rows * 4), source="cad")
    assert load(table("date,lon,lat,call_type,description", rows[0]), source="cad").unchanged == 1
