"""A person whose id and income are planted in the deliveries, and the search for them."""

import base64
import struct

import polars as pl

from tests.support.office import register, survey

ID, INCOME = 731982465507, 2468.13579


def with_secret(table):
    is_planted = pl.col("person") == 1
    planted = {"person": ID, "income": INCOME}
    return table.cast({"person": pl.Int64}).with_columns(
        pl.when(is_planted).then(value).otherwise(name).alias(name)
        for name, value in planted.items()
        if name in table.columns
    )


def plant(office):
    office.deliver("survey_2025.csv", with_secret(survey()))
    office.deliver("register_2025.csv", with_secret(register()))


def failing_survey():
    """The planted person comes twice, and once with an income that is not a number."""
    good = with_secret(survey()).cast({"income": pl.String})
    return pl.concat([good, good.head(1).with_columns(income=pl.lit(f"{INCOME} euros"))])


def files_holding(folder, *needles):
    def content(file):
        if file.suffix == ".parquet":
            return pl.read_parquet(file).write_csv().encode()
        if file.parent.name == "storage":  # where Prefect pickles a failed run's exception
            return base64.b64decode(file.read_bytes())
        return file.read_bytes()

    files = [file for file in folder.rglob("*") if file.is_file() and "ui" not in file.parts]
    return {file.name for file in files if any(map(content(file).__contains__, needles))}


def leaks(folder):
    as_text = (str(ID).encode(), str(INCOME).encode()[:9])
    as_bytes = ID.to_bytes(5, "little"), struct.pack("<d", INCOME), struct.pack(">d", INCOME)
    return files_holding(folder, *as_text, *as_bytes)
