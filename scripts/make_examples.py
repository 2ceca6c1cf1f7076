"""Write the files in `examples`. They are simulated, so the truth is known and they are free to use."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).resolve().parent.parent / "examples"
PUMPS = 80
SEAL_SCALES, SEAL_SHAPE = {"Acme": 6000, "Bolt": 8500}, 3.0
BEARING_SCALE, BEARING_SHAPE = 11_000, 2.0


def write(name: str, lines: list[str]) -> None:
    (FOLDER / name).write_text("".join(f"{line}\n" for line in lines), "utf-8")


def pumps(rng: np.random.Generator) -> None:
    """In pumps.csv, three times were typed in thousands of hours. The other file has them right, and the causes."""
    supplier = rng.choice(list(SEAL_SCALES), PUMPS)
    seal = np.array([SEAL_SCALES[name] for name in supplier]) * rng.weibull(SEAL_SHAPE, PUMPS)
    bearing, age = BEARING_SCALE * rng.weibull(BEARING_SHAPE, PUMPS), rng.uniform(3000, 9000, PUMPS)
    hours, cause = np.min([seal, bearing, age], 0).round(-1), np.argmin([seal, bearing, age], 0)
    typed = hours.copy()
    typed[rng.choice(np.flatnonzero(cause < 2), 3, replace=False)] /= 1000
    units = [f"P-{101 + k},{name}" for k, name in enumerate(supplier)]
    status, part = np.array(["Failed", "Failed", "Running"])[cause], np.array(["seal", "bearing", ""])[cause]
    title, header = "Cooling pumps (simulated)", "Serial,Supplier,Hours,Status"
    write("pumps.csv", [title, header, *map("{},{:g},{}".format, units, typed, status)])
    write("pumps-checked.csv", [title, f"{header},Part", *map("{},{:g},{},{}".format, units, hours, status, part)])


def inspections(rng: np.random.Generator) -> None:
    """120 blades, looked at for cracks every 500 hours."""
    edges = np.arange(0, 3001, 500)
    life = 3200 * rng.weibull(2.2, 120)
    rows = [f"{a},{b},{n}" for a, b, n in zip(edges, edges[1:], np.histogram(life, edges)[0])]
    write("inspections.csv", ["Start,End,Count", *rows, f"{edges[-1]},,{np.sum(life > edges[-1])}"])


def returns(rng: np.random.Generator) -> None:
    """A warranty chart of 15 months. The cover is 12 months, and the lives are Weibull with scale 70 and shape 1.4."""
    months, rows = [f"{2025 + k // 12}-{k % 12 + 1:02}" for k in range(16)], []
    for k, shipped in enumerate(rng.integers(80, 140, 15) * 10):
        counts = np.histogram(70 * rng.weibull(1.4, shipped), np.arange(min(15 - k, 12) + 1))[0]
        rows.append(",".join([months[k], str(shipped), *[""] * k, *map(str, counts), *[""] * (15 - k - len(counts))]))
    write("returns.csv", [",".join(["Month", "Shipped", *months[1:]]), *rows])


def floods(rng: np.random.Generator) -> None:
    """Annual peaks from a GEV with xi = 0.15. Before 1975 there was no gauge, and only those above 900 were noted."""
    years = np.arange(1900, 2025)
    peaks = (300 + 120 * (rng.exponential(size=len(years)) ** -0.15 - 1) / 0.15).round()
    rows = [f"{year},{peak:g}" for year, peak in zip(years, peaks) if year >= 1975 or peak > 900]
    write("floods.csv", ["Year,Peak flow (m3/s)", *rows])


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    pumps(np.random.default_rng(1))
    inspections(np.random.default_rng(2))
    returns(np.random.default_rng(5))
    floods(np.random.default_rng(7))
    write("no-failures.csv", ["Hours,Status,Count", "1500,Running,12", "2500,Running,8"])
