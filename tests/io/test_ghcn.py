import gzip

import numpy as np
import pandas as pd
import pytest

from bayesdeform import InputError

ID = "USC00000001"
LISTED = f"{ID}  40.5000  -90.2500  200.0 IL NORTH HILL                         HCN\n"
INVENTORY = "".join(f"{ID}  40.5000  -90.2500 {e} 1990 2020\n" for e in ("TMAX", "TMIN"))
DAYS = {27: (-12, " "), 28: (250, "I"), 29: (31, " ")}


def rows(template):
    return "".join(
        template.format(id=ID, day=day, value=value, q=flag.strip()) + "\n"
        for day, (value, flag) in DAYS.items()
    )


@pytest.fixture
def forms(dly):
    fixed = dly(ID, {(2020, 2, "TMAX"): DAYS, (2020, 2, "TMIN"): {1: (0, " ")}})
    plain = rows("{id},202002{day},TMAX,{value},,{q},7,0700") + f"{ID},20200201,TMIN,0,,,7,\n"
    return {
        "dly": fixed,
        "dly, trimmed": fixed.replace("   \n", "\r\n"),
        "by year": plain,
        "by station": gzip.compress(plain.encode()),
        "with header": "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n" + plain,
        "online": "STATION,DATE,TMAX,TMAX_ATTRIBUTES,TMIN,TMIN_ATTRIBUTES\n"
        + rows('{id},2020-02-{day},{value},",{q},7",0,",X,7"'),
        "online, older": "STATION,DATE,TMIN,Quality Flag,TMAX,Measurement Flag,Quality Flag\n"
        + rows("GHCND:{id},202002{day},0,X,{value}, ,{q}"),
    }


@pytest.mark.parametrize(
    "form",
    ["dly", "dly, trimmed", "by year", "by station", "with header", "online", "online, older"],
)
def test_flagged_values_are_left_out_and_counted(small, forms, form):
    with pytest.raises(InputError, match=r"several variables.*--variable"):
        small.read(forms[form], LISTED)
    data = small.read(forms[form], LISTED, variable="tmax")
    np.testing.assert_array_equal(data.values.sel(station=ID), [-12, np.nan, 31])
    np.testing.assert_array_equal(data.values["time"], pd.date_range("2020-02-27", "2020-02-29"))
    assert "Left out 1 value that failed quality checks" in data.notes[-1]
    assert data.units == (None if "online" in form else "0.1 °C")
    assert small.read(forms[form], LISTED, variable="TMAX", keep_flagged=True).values[1, 0] == 250


@pytest.mark.parametrize(("listed", "name"), [(LISTED, "NORTH HILL"), (INVENTORY, ID)])
def test_the_station_list_and_the_inventory_give_places(small, forms, listed, name):
    data = small.read(forms["dly"], listed, variable="TMAX")
    assert (data.coords.values.tolist(), data.names) == ([[-90.25, 40.5]], [name])


def test_a_dly_file_cut_short_is_refused(small, forms):
    with pytest.raises(InputError, match=r"line 2.*cut short"):
        small.read(forms["dly"][:400], LISTED, variable="TMAX")


@pytest.mark.parametrize("form", ["dly", "by year", "online"])
def test_ids_with_small_letters(small, forms, form):
    text, listed = (text.replace(ID, "US10test001") for text in (forms[form], LISTED))
    data = small.read(text, listed, variable="TMAX")
    np.testing.assert_array_equal(data.values.sel(station="US10test001"), [-12, np.nan, 31])
    assert data.covariates["elevation"].tolist() == [200]
