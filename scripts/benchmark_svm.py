"""The l0-loss support vector machine, beside LIBSVM with a linear kernel (through scikit-learn, C = 1)."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import pyomo_l0 as l0
from shared.measuring import Table, in_own_process, parser, timed, use_one_thread, values
from shared.sized_families import documents

from readers.samples import Samples, read_samples
from svm import svm

FILES = {"a9a": ("a9a/a9a", "a9a/a9a.t"), "ijcnn1": ("ijcnn1/ijcnn1.trn.bz2", "ijcnn1/ijcnn1.tst.bz2")}
PAPER = {"arcene": 0.82, "ijcnn1": 0.918, "a9a": 0.849}
GENERATED = {"generated": 20_242, "generated-x10": 202_420}  # rows


def load(name: str, data: Path) -> list[Samples]:
    if name in GENERATED or name.isdecimal():
        return [documents(GENERATED.get(name) or int(name), 0), documents(10_000, 1)]
    if name == "arcene":
        stems = (data / f"arcene/arcene_{part}" for part in ("train", "valid"))
        return [Samples(np.loadtxt(f"{stem}.data"), np.loadtxt(f"{stem}.labels")) for stem in stems]
    return [read_samples(str(data / file), None, classes=True) for file in FILES[name]]


def run(name: str, data: Path, method: str) -> dict[str, Any]:
    (train, test), extra = load(name, data), dict[str, Any]()
    if method != "libsvm":
        model = svm(train, slacks=method == "l0")
        result, seconds = timed(l0.solve, model)
        c, gamma, slack = values(model.c), model.gamma.value, 1e-6
        extra = {"engine": result.engine, "conclusion": result.certificate and result.certificate.conclusion}
    else:
        from sklearn.svm import SVC

        features = train.features
        if sparse.issparse(features):
            features = sparse.csr_matrix(
                (features.data, features.indices.astype(np.int32), features.indptr.astype(np.int32))
            )
        peer, seconds = timed(SVC(kernel="linear").fit, features, train.target)
        # LIBSVM meets its margins to 1e-3, which is not counted against it.
        c, gamma, slack = sparse.csr_array(peer.coef_).toarray()[0], -peer.intercept_[0], 2e-3
    margins = train.target * (train.features @ c - gamma)
    errors = np.count_nonzero(margins < 1 - slack)
    extra["strict_objective"] = float((c @ c / 2 + np.count_nonzero(margins < 1 - 1e-6)) / len(margins))
    accuracy = np.mean(np.sign(test.features @ c[: test.features.shape[1]] - gamma) == test.target)
    return {
        "data": name,
        "method": method,
        "paper": PAPER.get(name),
        "accuracy": float(accuracy),
        "objective": float((c @ c / 2 + errors) / len(train.target)),
        "seconds": seconds,
    } | extra


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--sets", nargs="+", choices=[*PAPER, *GENERATED], default=[*PAPER, *GENERATED])
    options.add_argument("--rows", type=int, nargs="+", help="run generated data with these numbers of rows instead")
    options.add_argument("--jobs", type=int, default=1, help="runs at once")
    flags = options.parse_args()
    use_one_thread()
    cases = [
        (name, flags.data, method)
        for name in map(str, flags.rows or flags.sets)
        for method in (("l0", "libsvm", "l0 on arrays") if name in PAPER else ("l0", "l0 on arrays"))
    ]
    Table(flags.out, "svm").add_runs(lambda case: in_own_process(run, *case), cases, flags.jobs)


if __name__ == "__main__":
    main()
