"""Makes the workbooks in this folder, with LibreOffice's `soffice` on the path.

Each is written by a library, then opened and saved by LibreOffice 7.4 with its default settings.
"""

import subprocess
import tempfile
from datetime import date
from pathlib import Path

import openpyxl
import xlsxwriter

HEAD = ["torque", "réglage", "error", "top_speed"]


def calculated(path):
    """openpyxl stores no values, so LibreOffice works the formulas out."""
    book = openpyxl.Workbook()
    bench = book.active
    bench.title = "bench"
    bench.append(["Setting", None, "Result", None, "Aborted", "Safe"])
    bench.append(HEAD)
    bench.append([1, "on", "=A3-1", "=A3*4", '=IF(D3>99,"yes","")', "=D3<10"])
    bench.append([3, None, 0.3, "=A4*4", '=IF(D4>99,"yes","")', "=D4<10"])
    bench.append([2, "off", "=A5-1", "=A5*4", "yes"])
    bench.append([None, "on", "=1/0", 5])
    bench.append(["Total", None, "=SUM(C3:C5)", "=SUM(D3:D6)"])
    for cells in ("A1:B1", "C1:D1", "E1:E2", "F1:F2", "B3:B4", "A5:A6", "E5:E6"):
        bench.merge_cells(cells)
    bench["C4"].number_format = '0.0" %"'
    bench.row_dimensions[4].hidden = True
    dated = book.create_sheet("dated")
    dated.append(HEAD)
    dated.append([1, "on", 1, date(2025, 3, 1)])
    book.save(path)


def not_calculated(path):
    """XlsxWriter stores 0 for each formula, and LibreOffice keeps it."""
    with xlsxwriter.Workbook(path) as book:
        bench = book.add_worksheet("bench")
        for line, row in enumerate([HEAD, [1, "on", 2, "=A2*4"], [3, "on", 1, "=A3*4"]]):
            bench.write_row(line, 0, row)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for write in (calculated, not_calculated):
            write(path := Path(scratch, f"{write.__name__}.xlsx"))
            options = [f"-env:UserInstallation=file://{scratch}/profile", "--headless"]
            options += ["--convert-to", "xlsx", "--outdir", Path(__file__).parent]
            subprocess.run(["soffice", *options, path], check=True)
