"""Write hpcrel/expressions/coefficients.py: Chebyshev fits, in 60 digits, for the elementary functions.

Run from the top of the checkout: python tools/fit_polynomials.py
"""

from pathlib import Path

import mpmath as mp

mp.mp.dps = 60


def even(function):
    """Return f as a function of z = x^2."""
    return lambda z: function(mp.sqrt(z))


def scaled_erfc(q):
    x = 4 * (1 + q) / (1 - q)
    return (1 + 2 * x) * mp.exp(x * x) * mp.erfc(x)


QUARTER = (mp.pi / 4 * 1.001) ** 2
FITS = {
    "EXP": (
        "(exp(r) - 1 - r) / r^2 for |r| <= log(2) / 2",
        lambda r: (mp.expm1(r) - r) / r**2,
        -0.3467,
        0.3466,
        11,
    ),
    "LOG": (
        "(2 atanh(s) - 2 s) / s^3 in z = s^2, for |s| <= 3 - 2 sqrt(2)",
        even(lambda s: (2 * mp.atanh(s) - 2 * s) / s**3),
        0,
        0.02944,
        8,
    ),
    "SIN": (
        "(sin(r) - r) / r^3 in z = r^2, for |r| <= pi / 4",
        even(lambda r: (mp.sin(r) - r) / r**3),
        0,
        QUARTER,
        6,
    ),
    "COS": (
        "(cos(r) - 1) / r^2 in z = r^2, for |r| <= pi / 4",
        even(lambda r: (mp.cos(r) - 1) / r**2),
        0,
        QUARTER,
        7,
    ),
    "ATAN": (
        "(atan(r) - r) / r^3 in z = r^2, for |r| <= tan(pi / 8)",
        even(lambda r: (mp.atan(r) - r) / r**3),
        0,
        0.1716,
        11,
    ),
    "RADIUS": ("-4 atanh(s) / s in z = s^2, as for LOG", even(lambda s: -4 * mp.atanh(s) / s), 0, 0.02944, 7),
    "HALF_SINE": (
        "sqrt(2) sin(pi t / 2) / t in z = t^2, for |t| <= 1/2",
        even(lambda t: mp.sqrt(2) * mp.sinpi(t / 2) / t),
        0,
        0.25,
        7,
    ),
    "HALF_COSINE": ("sqrt(2) cos(pi t / 2), likewise", even(lambda t: mp.sqrt(2) * mp.cospi(t / 2)), 0, 0.25, 7),
    "ERF": ("erf(x) / x in z = x^2, for |x| <= 1", even(lambda x: mp.erf(x) / x), 0, 1, 12),
    "ERFCX": ("(1 + 2 x) exp(x^2) erfc(x) in q = (x - 4) / (x + 4), for x >= 0", scaled_erfc, -1, 1, 25),
}


def chebyshev_fit(function, low, high, terms):
    """Interpolate at the Chebyshev points; return the coefficients, lowest order first."""
    middle, half = (mp.mpf(low) + high) / 2, (mp.mpf(high) - low) / 2
    points = [middle + half * mp.cospi((k + mp.mpf(0.5)) / terms) for k in range(terms)]
    powers = mp.matrix([[x**k for k in range(terms)] for x in points])
    return mp.lu_solve(powers, mp.matrix([function(x) for x in points]))


def main():
    lines = ['"""Polynomial coefficients, lowest order first. Written by tools/fit_polynomials.py."""']
    for name, (meaning, *fit) in FITS.items():
        lines += [
            "",
            f"# {meaning}",
            f"{name} = (",
            *(f"    {float(c)!r}," for c in chebyshev_fit(*fit)),
            ")",
        ]
    Path("hpcrel/expressions/coefficients.py").write_text("\n".join(lines).replace("e+", "e") + "\n")


if __name__ == "__main__":
    main()
