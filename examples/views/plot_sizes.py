"""Plot the sizes of the bounds in several tables of `sme pose`, each under its file's name.

python3 examples/views/plot_sizes.py one_camera.csv two_cameras.csv sizes.png
"""

import csv
import math
import sys
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

*tables, picture = map(Path, sys.argv[1:])
figure = Figure(figsize=(8, 2.6), constrained_layout=True)
position, rotation = figure.subplots(1, 2)
for table in tables:
    with table.open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["status"] == "BOUNDED"]
    times = [float(row["time"]) - float(rows[0]["time"]) for row in rows]
    reaches = [1000 * float(row["largest_semi_axis"]) for row in rows]
    position.semilogy(times, reaches, ".", label=table.stem.replace("_", " "))
    rotation.semilogy(times, [math.degrees(float(row["rotation_radius"])) for row in rows], ".")
position.set(xlabel="time", ylabel="longest semi-axis (mm)")
rotation.set(xlabel="time", ylabel="rotation radius (deg)")
for axes in (position, rotation):
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
position.legend(frameon=False, ncol=len(tables), loc="lower left", bbox_to_anchor=(0, 1))
figure.savefig(picture, dpi=90)
