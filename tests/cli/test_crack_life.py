"""``strucbayes crack-life``."""

from strucbayes.datasets import simulate_crack_paths
from strucbayes.models import load


def test_a_wide_table_gives_the_crack_that_is_due_first(run, tmp_path):
    paths = simulate_crack_paths(6, random_seed=1)
    paths = paths[(paths.specimen != "S2") | (paths.cycles < 90_000)].replace("S2", "<b>2")
    paths.pivot(index="cycles", columns="specimen", values="length").to_csv(file := tmp_path / "paths.csv")
    flags = [
        "--limit",
        15,
        "--stress-range",
        50,
        "--geometry",
        "edge",
        "--seed",
        1,
        "--out",
        tmp_path / "out",
    ]
    status, out, _ = run("crack-life", file, *flags)
    assert status == 0
    due = load(tmp_path / "out" / "fit.nc").next_inspection(15, 0.01, "<b>2")
    assert out.startswith("5 cracks already reached 15 mm. Crack <b>2 reaches 15 mm")
    assert f"Inspect it by {due:,.0f} cycles" in out
    assert "<b>2" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
