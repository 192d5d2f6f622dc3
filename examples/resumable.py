"""Run many independent cases in parallel, keeping each result as soon as it is there."""

import json
import os
from concurrent.futures import as_completed

import loky
from tqdm import tqdm

# Chain lengths are part of these experiments, so advice to change them is of no use.
_WORKER_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore:The chains have not,ignore:1 draws"}


def _name(case):
    return "-".join(map(str, case.values())) + ".json"


def run_cases(function, cases, folder, workers=None):
    """function(**case) for each case, unless `folder` has its result. Returns each case with its result."""
    folder.mkdir(parents=True, exist_ok=True)
    remaining = [case for case in cases if not (folder / _name(case)).exists()]
    pool = loky.ProcessPoolExecutor(workers or loky.cpu_count(), env=_WORKER_ENVIRONMENT)
    try:
        running = {pool.submit(function, **case): folder / _name(case) for case in remaining}
        for future in tqdm(
            as_completed(running), initial=len(cases) - len(running), total=len(cases), mininterval=5
        ):
            partial = running[future].with_suffix(".partial")
            partial.write_text(json.dumps(future.result()))
            os.replace(partial, running[future])
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
    return [case | json.loads((folder / _name(case)).read_text()) for case in cases]
