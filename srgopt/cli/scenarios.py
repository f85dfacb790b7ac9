"""`srgopt scenarios`."""

from collections import Counter


def command() -> None:
    """List the bundled scenarios."""
    from srgopt.formats.scenario import bundled, load_scenario

    names = bundled()
    for name in names:
        scenario = load_scenario(name)
        models = Counter(plant.model.upper() for plant in scenario.converters)
        counts = {"buses": len(scenario.case.buses), **models} | {
            "machines": len(scenario.machines),
            "periods": len(scenario.horizon.times) if scenario.horizon else 0,
            "options": sum(len(plant.option) for plant in scenario.converters),
            "outages": len(scenario.contingencies),
            "what-ifs": len(scenario.whatifs),
        }
        parts = (f"{n} {w.removesuffix('s') if n == 1 else w}" for w, n in counts.items() if n)
        print(f"{name:{max(map(len, names))}}  {', '.join(parts)}")
