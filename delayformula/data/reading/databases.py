"""Read a table from a database. Nothing is ever committed to it."""

from __future__ import annotations

import os
import re
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from delayformula.errors import (
    DataError,
    DelayFormulaError,
    is_address,
    passwords_in,
    require,
    without_passwords,
)

from .formats.request import Request
from .table import Table

_SQLITE_URL = re.compile(r"sqlite(\+pysqlite)?:///([^?]*).*")


@dataclass(frozen=True, repr=False)
class Database:
    """The rows that a query gives. Any reader takes it as its source.

    Parameters
    ----------
    address : path or str
        An SQLite file, or an SQLAlchemy URL, which needs the `database` extra and the database's own driver.
    query : str, optional
        One statement of SQL. Without it, the table or view that has the reader's columns is read.

    Examples
    --------
    >>> Database("postgresql://reader:secret@server/lab", "SELECT onset, notified FROM cases")
    Database('postgresql://reader:***@server/lab', 'SELECT onset, notified FROM cases')
    """

    address: str | os.PathLike[str]
    query: str | None = None

    def __post_init__(self) -> None:
        if hasattr(self.address, "render_as_string"):  # SQLAlchemy's own URL
            object.__setattr__(self, "address", self.address.render_as_string(hide_password=False))
        if not isinstance(self.address, str | os.PathLike) or not isinstance(self.query, str | None):
            raise DataError("Database needs the path of an SQLite file or a URL, and then a query as text.")

    def __repr__(self) -> str:
        return f"Database({without_passwords(str(self.address))!r}, {self.query!r})"


def sqlite_file(address: str | os.PathLike[str]) -> Path | None:
    """None for the URL of any other kind of database."""
    if match := _SQLITE_URL.fullmatch(str(address)):
        return Path(unquote(match[2])).expanduser()
    return None if is_address(address) else Path(address).expanduser()


def is_database(source: object) -> bool:
    """Whether it is a URL, or the path of an SQLite file."""
    if is_address(source):
        return True
    if isinstance(source, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(source)):
        with suppress(OSError), open(path, "rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    return False


def _selected(columns: Mapping[str, Sequence[str]], request: Request, quoted: Callable[[str], str]) -> str:
    """The query for the table that is wanted."""
    tables = {name: Table(pd.DataFrame(columns=list(own))) for name, own in columns.items()}
    return f"SELECT * FROM {quoted(request.choose(tables, 'The database', 'table'))}"


def _table(columns: Sequence[str], rows: Sequence[Any]) -> Table:
    frame = pd.DataFrame(list(map(tuple, rows)), columns=list(columns), dtype=object)
    return Table(frame.infer_objects().rename(lambda number: number + 1))


def _from_sqlite(path: Path, query: str | None, request: Request) -> Table:
    def only_reading(action: int, *_: object) -> int:
        """A read-only connection could still make other files."""
        return sqlite3.SQLITE_DENY if action == sqlite3.SQLITE_ATTACH else sqlite3.SQLITE_OK

    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    if not os.path.isfile(path):
        raise DataError(f"There is no file {str(path)!r}. Check the path.")
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
        connection.set_authorizer(only_reading)
        if query is None:
            listed = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT LIKE ?"
            columns = {
                name: [row[1] for row in connection.execute(f"PRAGMA table_info({quoted(name)})")]
                for (name,) in connection.execute(listed, ["sqlite%"]).fetchall()
            }
            query = _selected(columns, request, quoted)
        cursor = connection.execute(query)
        return _table([each[0] for each in cursor.description or ()], cursor.fetchall())


def _from_server(address: str, query: str | None, request: Request) -> Table:
    alchemy = require("sqlalchemy", "database", "Reading from a database's URL")
    engine = alchemy.create_engine(address, poolclass=alchemy.NullPool)
    with engine.connect() as connection:  # it is rolled back at the end
        if query is None:
            about = alchemy.inspect(connection)
            names = [*about.get_table_names(), *about.get_view_names()]
            columns = {name: [each["name"] for each in about.get_columns(name)] for name in names}
            query = _selected(columns, request, engine.dialect.identifier_preparer.quote)
        result = connection.execution_options(no_parameters=True).exec_driver_sql(query)
        return _table(list(result.keys()), result.fetchall())


def read_database(database: Database, request: Request) -> Table:
    """A driver's error is not passed on, since it may hold the password."""
    address, query = str(database.address), database.query
    if re.match(r"(?i)(https?|s?ftp|s3|gs)://", address):
        raise DataError("The data are at a web address, and nothing is downloaded. Give a file's path.")
    if any("@" in password for password in passwords_in(address) if f":{password}@" in address):
        raise DataError(
            "The password has an @, so a part of it would be taken for the host. Write it as %40."
        )
    path = sqlite_file(database.address)
    try:
        return _from_server(address, query, request) if path is None else _from_sqlite(path, query, request)
    except ModuleNotFoundError as error:
        reason, remedy = f"its driver {error.name!r} is not installed", "Install it."
    except DelayFormulaError:
        raise
    except Exception as error:  # each driver has its own
        reason = str(getattr(error, "orig", error)).strip().partition("\n")[0].removesuffix(".")
        remedy = "Check the address, and that the query is one SELECT."
    for password in passwords_in(address):
        reason = reason.replace(password, "***")
    raise DataError(f"Cannot read from the database {without_passwords(address)!r}: {reason}. {remedy}")
