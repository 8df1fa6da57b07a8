"""How each folder was written, by the build of its release: `python -m released.write` in tests/.

A released fixture is never written again. A later release gets a folder of its own.
"""

import json
import pickle
import tarfile
import tempfile
import warnings
from pathlib import Path

import replicaq as rq
from released import RELEASES


def write(folder, files):
    cases = RELEASES[folder.name]
    numbers = {}
    for name, (system, options) in cases.cases().items():
        run = rq.Simulation(system, **options).run_until(cases.PAUSE)
        (files / f"{name}.pickle").write_bytes(pickle.dumps(run, protocol=4))
        (result := run.result()).save(files / f"{name}.npz")
        numbers[name] = {"state": cases.state(run), "pause": cases.figures(result)}
        # A result follows jobs out, which moves a stateful rule on.
        run = pickle.loads((files / f"{name}.pickle").read_bytes())
        numbers[name]["end"] = cases.figures(run.run_until(cases.HORIZON).result())
    for name, (system, options) in cases.cases().items():
        counted = rq.simulate(system, jobs=600, replications=3, threads=1, **options)
        numbers[name]["counted"] = cases.figures(counted)
    for name, swept in cases.sweeps(files / "store"):
        numbers.setdefault(name, {})["stored"] = cases.figures(swept.results[0])
    (files / "numbers.json").write_text(json.dumps(numbers))
    with tarfile.open(folder / "files.tar.xz", "x:xz", preset=9) as archive:
        for path in sorted(path for path in files.rglob("*") if path.is_file()):
            entry = tarfile.TarInfo(str(path.relative_to(files)))
            entry.size = path.stat().st_size
            with path.open("rb") as content:
                archive.addfile(entry, content)
    lines = (f"{name}\t{' | '.join(words)}".rstrip() for name, words in cases.interface().items())
    (folder / "interface.txt").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rq.ReplicaqWarning)
    (folder := Path(__file__).parent / rq.__version__).mkdir()
    with tempfile.TemporaryDirectory() as files:
        write(folder, Path(files))
