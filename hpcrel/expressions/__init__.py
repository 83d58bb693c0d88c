"""Formulas as one expression graph: parsed, differentiated, and run by NumPy or as LLVM vector code."""
