"""The gene expression data sets: riboflavin, colon-cancer and duke-breast-cancer."""

from pathlib import Path

import numpy as np

from readers.samples import Samples


def genes(data: Path, name: str) -> Samples:
    return Samples(*(np.load(next((data / name).glob(f"*_{part}.npy"))) for part in "Ay"))
