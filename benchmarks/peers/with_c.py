"""Compile loops.c with gcc."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

with tempfile.TemporaryDirectory() as folder:
    source, built = Path(__file__).with_name("loops.c"), f"{folder}/loops.so"
    subprocess.run(["gcc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", built, "-lm"], check=True)
    library = ctypes.CDLL(built)

signature = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_long, ctypes.c_long)
duffing, ten_storey = signature(("duffing", library)), signature(("ten_storey", library))
